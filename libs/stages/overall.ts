// The report stage: one report of all the stages in a folder and below it.
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { InputError } from '../errors/index.ts';
import { type Facts, factsOf, resultOf, STAGES } from './folder.ts';
import { literal } from './report-text.ts';

/** Enough for a folder for each architecture, and in it one for each run of the tests. */
const MAX_DEPTH = 3;

export interface StageRun {
  stage: (typeof STAGES)[number];
  /** Counted from the input folder. */
  folder: string;
  result: 'pass' | 'fail' | 'error';
  facts?: Facts;
}

export async function findRuns(
  root: string,
  folder = '',
  depth = 0,
  above: Facts['runs'] = {},
): Promise<StageRun[]> {
  const runs: StageRun[] = [];
  const current = { ...above };
  for (const stage of STAGES) {
    const result = await resultOf(stage, join(root, folder));
    if (result === undefined) continue;
    const facts = await factsOf(stage, join(root, folder));
    const newer = STAGES.slice(0, STAGES.indexOf(stage)).find(
      (each) => current[each] && facts?.runs[each] && current[each] !== facts.runs[each],
    );
    if (newer)
      throw new InputError(
        `${join(root, folder, `${stage}.result`)} is from before the last ${newer}; run "retort ${stage}" again, or remove its files`,
      );
    current[stage] = facts?.runs[stage];
    runs.push({ stage, folder, result, facts });
  }
  const entries = depth < MAX_DEPTH ? await readdir(join(root, folder), { withFileTypes: true }) : [];
  const names = entries.filter(
    (entry) => entry.isDirectory() && !/^(merge|build|test|report)\.|^\.|[<>\\\n]/.test(entry.name),
  );
  for (const name of names.map((entry) => entry.name).sort())
    runs.push(...(await findRuns(root, join(folder, name), depth + 1, current)));
  return runs;
}

export function overallResult(runs: StageRun[]): StageRun['result'] {
  return (['fail', 'error'] as const).find((result) => runs.some((run) => run.result === result)) ?? 'pass';
}

export function overallReport(runs: StageRun[]): string {
  const title = ({ stage, folder }: StageRun): string => literal(folder ? `${stage} (${folder})` : stage);
  const verdicts = runs.map((run) => `    ${run.result.toUpperCase().padEnd(6)} ${title(run)}`);
  const sections = runs.map((run) => {
    const include = `<${run.folder.replace(/\W/g, '_')}:${join(run.folder, `${run.stage}.report`)}>`;
    return `${title(run)}\n${'-'.repeat(title(run).length)}\n\n${include}`;
  });
  return `${[`Result: ${overallResult(runs).toUpperCase()}`, verdicts.join('\n'), ...sections].join('\n\n')}\n`;
}
