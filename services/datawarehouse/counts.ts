import { type Status, STATUSES } from '../../schemas/kcidb/index.ts';
import { COUNTED, type Counts } from '../../schemas/warehouse.ts';

export function count(counts: Counts, status: Status | 'NONE' | undefined, by: number): void {
  const key = status ?? 'NONE';
  const sum = (counts[key] ?? 0) + by;
  if (sum === 0) Reflect.deleteProperty(counts, key);
  else counts[key] = sum;
}

export function addCounts(into: Counts, counts: Counts, sign = 1): void {
  for (const status of COUNTED) {
    const by = counts[status];
    if (by) count(into, status, sign * by);
  }
}

export function sumOf(all: Counts[]): Counts {
  const sum: Counts = {};
  for (const counts of all) addCounts(sum, counts);
  return sum;
}

export function totalOf(counts: Counts): number {
  return Object.values(counts).reduce((total, each) => total + each, 0);
}

/** KCIDB's roll-up: the worst status that occurs. */
export function statusOf(counts: Counts): Status | undefined {
  return STATUSES.find((status) => counts[status]);
}

/** Sums the rows' counts by a name, in the order of the names. */
export function sumBy<Row extends { counts: Counts }>(
  rows: Row[],
  nameOf: (row: Row) => string,
): [string, Counts][] {
  const sums = new Map<string, Counts>();
  for (const row of rows) {
    const sum = sums.get(nameOf(row)) ?? {};
    addCounts(sum, row.counts);
    sums.set(nameOf(row), sum);
  }
  return [...sums].filter(([, counts]) => totalOf(counts) > 0).sort(([a], [b]) => (a < b ? -1 : 1));
}
