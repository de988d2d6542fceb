// A stage's files all begin with its name. `<stage>.result` is written last, and only if there is a verdict.
import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { codeOf, InputError, messageOf } from '../errors/index.ts';
import { literal, renderReport } from './report-text.ts';

export const STAGES = ['merge', 'build', 'test'] as const;
export type Stage = (typeof STAGES)[number] | 'report';

/** What every stage's `.json` has. Each passes on what it got, so none needs an earlier stage's options again. */
export interface Facts {
  /** An id for each stage's run so far. */
  runs: Partial<Record<(typeof STAGES)[number], string>>;
  tree?: string;
  subject?: string;
  messageId?: string;
  /** What the patches touch. */
  files?: string[];
}

export interface MergeFacts extends Facts {
  repo: string;
  base: string;
}

export interface BuildFacts extends Facts {
  arch: string;
  release?: string;
  offline?: boolean;
}

export interface Outcome {
  passed: boolean;
  /** In the syntax of `report-text.ts`. */
  report: string;
  /** What later stages need to know; it becomes `<stage>.json`. */
  facts?: Facts;
}

export async function clearStage(stage: Stage, output: string): Promise<void> {
  await mkdir(output, { recursive: true });
  await rm(join(output, `${stage}.result`), { force: true });
  for (const name of await readdir(output)) {
    if (name.startsWith(`${stage}.`)) await rm(join(output, name), { recursive: true, force: true });
  }
}

/** A shell runs it as the command that it holds. */
export async function writeResult(stage: Stage, output: string, passed: boolean): Promise<void> {
  await writeFile(join(output, `${stage}.result`), `${String(passed)}\n`, { mode: 0o755 });
}

/** Replaces a stage's files with those of a new run. An error is thrown on, after a report of it is written. */
export async function runStage(stage: Stage, output: string, work: () => Promise<Outcome>): Promise<Outcome> {
  const file = (suffix: string): string => join(output, `${stage}.${suffix}`);
  await clearStage(stage, output);
  let outcome: Outcome;
  try {
    outcome = await work();
  } catch (error) {
    await writeFile(
      file('report'),
      literal(`The ${stage} stage ended in an error, so it has no result: ${messageOf(error)}\n`),
    );
    throw error;
  }
  if (outcome.facts) await writeFile(file('json'), `${JSON.stringify(outcome.facts, null, 2)}\n`);
  await writeFile(file('report'), outcome.report);
  await writeResult(stage, output, outcome.passed);
  return outcome;
}

async function readIfThere(file: string): Promise<string | undefined> {
  return readFile(file, 'utf8').catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  });
}

/** Undefined if the stage has left neither a result nor a report. */
export async function resultOf(stage: Stage, folder: string): Promise<'pass' | 'fail' | 'error' | undefined> {
  const text = await readIfThere(join(folder, `${stage}.result`));
  if (text === undefined)
    return ['report', 'log'].some((suffix) => existsSync(join(folder, `${stage}.${suffix}`)))
      ? 'error'
      : undefined;
  const word = /^\s*(true|false)\s*$/m.exec(text)?.[1];
  if (word === undefined)
    throw new InputError({
      file: join(folder, `${stage}.result`),
      message: 'it must hold "true" or "false"',
    });
  return word === 'true' ? 'pass' : 'fail';
}

export async function factsOf<T extends Facts = Facts>(stage: Stage, folder: string): Promise<T | undefined> {
  const file = join(folder, `${stage}.json`);
  const text = await readIfThere(file);
  try {
    return text === undefined ? undefined : (JSON.parse(text) as T);
  } catch (error) {
    throw new InputError({ file, message: messageOf(error) });
  }
}

/** The file that a stage takes from the one before. It may also have been put there by other means. */
export async function inputFrom(stage: Stage, folder: string, name: string): Promise<string> {
  const result = await resultOf(stage, folder);
  if (result === 'fail' || result === 'error')
    throw new InputError(`the ${stage} stage did not pass in ${folder}`);
  if (!existsSync(join(folder, name)))
    throw new InputError(`${folder} has no ${name}; run "retort ${stage}" first`);
  return join(folder, name);
}

/** An outcome for the terminal, with the report's references as paths. */
export async function shown(
  { passed, report }: Outcome,
  output: string,
): Promise<{ passed: boolean; text: string }> {
  const { text } = await renderReport(report, output, ({ path }) => relative('.', join(output, path)));
  return { passed, text };
}
