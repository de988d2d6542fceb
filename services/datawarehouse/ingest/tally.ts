// Counts are kept up to date with every write, so that a summary never reads tests.
import type { Counts } from '../../../schemas/warehouse.ts';
import { addCounts, count, totalOf } from '../counts.ts';
import type { Progress, Tally, TestRecord } from '../records.ts';

/** Keeps a tally small whatever the paths are. Tests beyond it are counted under `OTHER`. */
export const MAX_CELLS = 2000;
export const OTHER = '(other)';
const MAX_SUITE_LENGTH = 256;

export function newTally(buildId: string, now: Date): Tally {
  return { _id: buildId, cells: [], platforms: [], untriaged: 0, changedAt: now };
}

function suiteOf(path: string): string {
  const dot = path.indexOf('.');
  const suite = dot === -1 ? path : path.slice(0, dot);
  return suite.length > MAX_SUITE_LENGTH ? OTHER : suite;
}

function cellOf({ cells }: Tally, suite: string, platform: string): Counts {
  const known = cells.find((cell) => cell.suite === suite && cell.platform === platform);
  if (known) return known.counts;
  // A cell stays when it is emptied, so a test is always taken out of the cell that it was put into.
  const counts = {};
  if (cells.length < MAX_CELLS) cells.push({ suite, platform, counts });
  else if (cells.length === MAX_CELLS) cells.push({ suite: OTHER, platform: OTHER, counts });
  return cells.at(-1)?.counts ?? counts;
}

type CountedTest = Pick<TestRecord, 'path' | 'platform' | 'status' | 'triaged' | 'time'>;

export function countTest(tally: Tally, test: CountedTest, sign: 1 | -1): void {
  count(cellOf(tally, suiteOf(test.path), test.platform ?? ''), test.status, sign);
  if (test.triaged === false) tally.untriaged += sign;
  if (sign === 1 && (!tally.time || test.time > tally.time)) tally.time = test.time;
}

export function platformsOf({ cells }: Tally): string[] {
  const used = cells.filter(
    ({ platform, counts }) => platform !== '' && platform !== OTHER && totalOf(counts) > 0,
  );
  return [...new Set(used.map((cell) => cell.platform))].sort();
}

/** Adds a build and its tests to their checkout's sums, or takes them out. */
export function countTally(progress: Progress, { build, cells, untriaged }: Tally, sign: 1 | -1): void {
  count(progress.builds, build?.status, sign);
  for (const cell of cells) addCounts(progress.tests, cell.counts, sign);
  progress.untriaged += sign * (untriaged + (build?.untriaged ? 1 : 0));
}
