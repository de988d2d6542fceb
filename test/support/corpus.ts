import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from '@jest/globals';
import { packageFile } from '../../libs/paths/index.ts';

// Other people's files: they stay outside the repository.
const CORPUS = process.env.RETORT_TEST_CORPUS ?? packageFile('../shared/corpus');
const present = existsSync(CORPUS);

export function corpusFile(folder: string, file: string): string {
  return join(CORPUS, folder, file);
}

export function corpusManifest<Entry>(folder: string): Entry[] {
  return JSON.parse(readFileSync(corpusFile(folder, 'manifest.json'), 'utf8')) as Entry[];
}

/** `describe`, for tests that read the corpus. Without it they are skipped, and say so. */
export function describeCorpus(title: string, body: () => void): void {
  if (present) {
    describe(title, body);
    return;
  }
  process.stderr.write(`Skipping "${title}": there is no corpus at ${CORPUS}\n`);
  test.skip(title, body);
}
