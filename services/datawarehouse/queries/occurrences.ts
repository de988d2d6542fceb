import { pageOf } from '../../../libs/http/paging.ts';
import { standingIncidents } from '../../../libs/patterns/incidents.ts';
import type { Incident } from '../../../schemas/kcidb/index.ts';
import type { Occurrences } from '../../../schemas/warehouse.ts';
import type { IncidentRecord } from '../records.ts';
import { byTime, objectOf, type Warehouse } from '../store.ts';
import { NEWEST_FIRST, type Paging, positionIn, positionOf, rowsAfter } from './keyset.ts';
import { byId, IN_ONE_REPLY } from './summary.ts';

export const MAX_COUNTED_INCIDENTS = 10_000;
const DAY_MS = 24 * 3600_000;

const dayOf = (time: Date): string => time.toISOString().slice(0, 10);

function perDay(records: IncidentRecord[], days: number): Occurrences['days'] {
  const counts = new Map<string, number>();
  for (const day of records.map(({ time }) => dayOf(time))) counts.set(day, (counts.get(day) ?? 0) + 1);
  return Array.from({ length: days }, (_, index) => {
    const day = dayOf(new Date(Date.now() - (days - 1 - index) * DAY_MS));
    return { day, count: counts.get(day) ?? 0 };
  });
}

async function withResults(warehouse: Warehouse, records: IncidentRecord[]): Promise<Occurrences['items']> {
  const named = (ids: (string | undefined)[]): { _id: { $in: string[] } } => ({
    _id: { $in: ids.flatMap((id) => id ?? []) },
  });
  const options = { ...IN_ONE_REPLY, projection: { json: 0 } };
  const tests = byId(
    await warehouse.tests.find(named(records.map(({ testId }) => testId)), options).toArray(),
  );
  const buildIdOf = ({ testId = '', buildId }: IncidentRecord): string | undefined =>
    tests.get(testId)?.buildId ?? buildId;
  const builds = byId(await warehouse.builds.find(named(records.map(buildIdOf)), options).toArray());
  const checkoutIds = [...builds.values()].map(({ checkoutId }) => checkoutId);
  const checkouts = byId(await warehouse.checkouts.find(named(checkoutIds), options).toArray());
  return records.map((record) => {
    const [test, build] = [tests.get(record.testId ?? ''), builds.get(buildIdOf(record) ?? '')];
    const checkout = checkouts.get(build?.checkoutId ?? '');
    return {
      incident: objectOf<Incident>(record),
      time: record.time.toISOString(),
      status: (record.testId === undefined ? build : test)?.status,
      path: test?.path,
      platform: test?.platform,
      architecture: build?.architecture,
      checkoutId: build?.checkoutId,
      treeName: checkout?.tree,
      commit: checkout?.commit,
    };
  });
}

/** One occurrence for each result, however many versions of the issue matched it, and none that was taken back. */
export async function occurrencesOf(
  warehouse: Warehouse,
  issueId: string,
  query: Paging & { days: number },
): Promise<Occurrences> {
  const scan = { filter: { issueId }, ...NEWEST_FIRST, hint: byTime('issueId') };
  const records = await rowsAfter(warehouse.incidents, scan, undefined, MAX_COUNTED_INCIDENTS + 1);
  const truncated = records.splice(MAX_COUNTED_INCIDENTS).length > 0;
  const standing = new Set(standingIncidents(records.map(objectOf<Incident>)).map(({ id }) => id));
  const counted = records.filter(({ _id }) => standing.has(_id));

  const [time = Infinity, id = ''] = positionIn(query.cursor, 2) ?? [];
  const rest = counted.filter(
    (row) => row.time.getTime() < Number(time) || (row.time.getTime() === time && row._id < id),
  );
  const { items, next } = pageOf(
    rest,
    query.limit,
    (row) => positionOf(row, scan.keys),
    (row) => row,
  );
  return {
    total: counted.length,
    firstSeen: counted.at(-1)?.time.toISOString(),
    lastSeen: counted[0]?.time.toISOString(),
    days: perDay(counted, query.days),
    truncated,
    items: await withResults(warehouse, items),
    next,
  };
}
