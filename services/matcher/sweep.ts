// Takes changed issues back over the recent failures. Only those that a change can concern are triaged again, and
// only a few at a time: they come back through the queue of fresh results, so they wait behind whatever is in it.
import { pause } from '../../libs/async/index.ts';
import { PatternIndex } from '../../libs/patterns/index.ts';
import type { Context } from '../../libs/service/index.ts';
import type { Catalog } from './catalog.ts';
import { type Failure, recentFailures } from './copies.ts';
import type { Collections, Position } from './store.ts';

const LEASE = 'sweep';
const LEASE_MS = 15_000;
const PAGE = 100;
/** The warehouse may no longer have a failure, and then it never comes back. */
const LONGEST_WAIT_MS = 5000;
const POLL_MS = 50;

type Parts = Pick<Context, 'store' | 'peers' | 'signal'> & { collections: Collections; catalog: Catalog };

const behind = (generation: number): object => ({ 'state.generation': { $not: { $gte: generation } } });

export async function sweep(parts: Parts): Promise<void> {
  const { collections, catalog, store, signal } = parts;
  const { generations } = collections;
  const { latest = 0, swept = 0, sweep: begun } = (await generations.findOne({ _id: 'issues' })) ?? {};
  if (swept >= latest || !(await store.leases.take(LEASE, LEASE_MS))) return;
  await catalog.refresh();

  const upTo = begun?.upTo ?? latest;
  const changed = catalog.changedSince(swept);
  const changedIds = new Set(changed.map(({ id }) => id));
  let index: PatternIndex<(typeof changed)[number]> | undefined;
  const isConcerned = ({ record, subject }: Failure): boolean => {
    if (record.state?.links.some((link) => changedIds.has(link.issueId))) return true;
    index ??= new PatternIndex(changed);
    return (
      index.questions(subject).length > 0 ||
      index.match(subject).size > 0 ||
      index.wantedLogs(subject).length > 0
    );
  };

  let before: Position | undefined = begun?.before;
  do {
    const started = performance.now();
    const { failures, next } = await recentFailures(collections, {
      before,
      limit: PAGE,
      filter: behind(upTo),
    });
    const busyMs = performance.now() - started;
    await retriage(parts, failures.filter(isConcerned), upTo);
    if (signal.aborted || !(await store.leases.take(LEASE, LEASE_MS))) return;
    before = next;
    if (before) {
      await generations.updateOne({ _id: 'issues' }, { $set: { sweep: { upTo, before } } });
      // It works half the time at most.
      await pause(busyMs, signal);
    }
  } while (before);
  await generations.updateOne({ _id: 'issues' }, { $max: { swept: upTo }, $unset: { sweep: true } });
  await store.leases.release(LEASE);
}

/** Has the warehouse announce `needs_triage`, and waits until the failures have come round. */
async function retriage(
  { collections: { failures }, peers, signal }: Parts,
  concerned: Failure[],
  upTo: number,
): Promise<void> {
  if (concerned.length === 0) return;
  const these = { _id: { $in: concerned.map(({ record }) => record._id) } };
  const untilNone = async (filter: object): Promise<void> => {
    const deadline = Date.now() + LONGEST_WAIT_MS;
    while (
      !signal.aborted &&
      Date.now() < deadline &&
      (await failures.countDocuments({ ...these, ...filter })) > 0
    ) {
      await pause(POLL_MS, signal);
    }
  };
  // Those that are being triaged for the first time will most likely meet the new issues by themselves.
  await untilNone({ state: { $exists: false } });
  const records = await failures
    .find({ ...these, ...behind(upTo) }, { projection: { type: 1, id: 1 } })
    .toArray();
  if (records.length === 0) return;
  const idsOf = (wanted: string): string[] =>
    records.filter(({ type }) => type === wanted).map(({ id }) => id);
  await peers.post('/api/v1/kcidb/needs-triage', { builds: idsOf('build'), tests: idsOf('test') });
  await untilNone(behind(upTo));
}
