import { execFile } from 'node:child_process';
import { mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { packageFile } from '../../libs/paths/index.ts';
import type { KcidbDocument } from '../../schemas/kcidb/index.ts';
import { TESTS_PER_FILE } from '../support/kcidb-load.ts';

const GENERATOR = process.env.RETORT_KCIDB_GENERATOR ?? packageFile('../shared/tools/gen-kcidb.mjs');

interface Load {
  checkouts: number;
  buildsPer: number;
  issues: number;
  seed?: number;
}

/** A document for each build, and the issues that describe their faults. */
export async function generateWithIssues({
  checkouts,
  buildsPer,
  issues,
  seed = 1,
}: Load): Promise<{ builds: KcidbDocument[]; issues: KcidbDocument | undefined }> {
  const out = await mkdtemp(join(tmpdir(), 'retort-bench-'));
  const options = { checkouts, 'builds-per': buildsPer, 'tests-per': TESTS_PER_FILE, issues, seed, out };
  try {
    await promisify(execFile)(process.execPath, [
      GENERATOR,
      ...Object.entries(options).flatMap(([name, value]) => [`--${name}`, String(value)]),
    ]);
    const files = (await readdir(out)).sort();
    const documents = await Promise.all(
      files.map(async (file) => JSON.parse(await readFile(join(out, file), 'utf8')) as KcidbDocument),
    );
    return {
      builds: documents.filter((each) => !each.issues),
      issues: documents.find((each) => each.issues),
    };
  } finally {
    await rm(out, { recursive: true });
  }
}

export const inTens = (tests: number): Pick<Load, 'checkouts' | 'buildsPer'> => ({
  checkouts: Math.ceil(tests / TESTS_PER_FILE / 10),
  buildsPer: 10,
});

export function report(value: number, unit: string, what: string): void {
  console.log(`${value.toFixed(value < 100 ? 1 : 0).padStart(9)} ${unit}  ${what}`);
}
