// For a task with `results: tap` or `results: junit`.
import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { InputError, messageOf } from '../libs/errors/index.ts';
import { type ParsedResults, parseJunit, parseTap, toHarnessResult } from '../libs/results/index.ts';
import { decodeText } from '../libs/text/decode.ts';
import type { TaskRun } from './task-run.ts';

/** Beaker takes 7500 results from a recipe. */
const MAX_RESULTS = 7000;
const JUNIT_FILE = /^(.*junit.*|results?|report|TEST-.*)\.xml$/i;

function parse(run: TaskRun, format: string): ParsedResults[] {
  const read = (file: string): string => decodeText(readFileSync(file), { lenient: true });
  const named = run.env.RETORT_RESULTS_FILE && resolve(run.folder, run.env.RETORT_RESULTS_FILE);
  if (/^k?tap$/.test(format)) return [parseTap(read(named || run.taskLog.file))];
  if (format !== 'junit') throw new InputError('the format must be tap or junit');
  const found = readdirSync(run.folder).filter((name) => JUNIT_FILE.test(name));
  const files = named ? [named] : found.map((name) => join(run.folder, name));
  if (files.length > 0) return files.map((file) => parseJunit(read(file)));
  const printed = /<(testsuites?)[\s>][^]*<\/\1>/.exec(read(run.taskLog.file))?.[0];
  return printed ? [parseJunit(printed)] : [];
}

export function reportParsedResults(run: TaskRun): void {
  const format = run.task.params.RETORT_RESULTS?.toLowerCase() ?? '';
  try {
    const parsed = parse(run, format);
    for (const warning of parsed.flatMap(({ warnings }) => warnings)) run.note(warning);
    const tests = parsed.flatMap((each) => each.tests);
    if (tests.length === 0) throw new InputError('the task gave none');
    // When there are too many, passes and skips make room for what went wrong.
    const isFine = (status: string): boolean => status === 'PASS' || status === 'SKIP';
    let room = MAX_RESULTS - tests.filter(({ status }) => !isFine(status)).length;
    const kept = tests.filter(({ status }) => !isFine(status) || room-- > 0);
    for (const test of kept) run.report(toHarnessResult(test), isFine(test.status) ? undefined : test.log);
    if (kept.length < tests.length) {
      const message = `${tests.length - kept.length} more tests passed or were skipped`;
      run.report({ result: 'Pass', path: 'further-results', message });
    }
  } catch (error) {
    run.report({
      result: 'Warn',
      path: 'results',
      message: `Cannot read ${format} results: ${messageOf(error)}`,
    });
  }
}
