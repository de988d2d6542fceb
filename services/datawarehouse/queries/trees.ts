// Checkouts grouped by branch, and by revision.
import { pageOf } from '../../../libs/http/paging.ts';
import type { Page } from '../../../schemas/page.ts';
import type { Branch, CheckoutOverview, Revision } from '../../../schemas/warehouse.ts';
import { statusOf, sumOf } from '../counts.ts';
import type { CheckoutRecord } from '../records.ts';
import { byTime, type Warehouse } from '../store.ts';
import { NEWEST_FIRST, type Paging, positionIn, rowsAfter, startingWith } from './keyset.ts';
import { type ListQuery, listRecords } from './lists.ts';
import { IN_ONE_REPLY, overviewsOf } from './summary.ts';

export const MAX_CHECKOUTS_OF_REVISION = 200;

function branchOf(key: string, latest: CheckoutOverview[]): Branch[] {
  const [newest] = latest;
  if (!newest) return [];
  const {
    origin,
    tree_name: treeName,
    git_repository_url: url,
    git_repository_branch: branch,
  } = newest.checkout;
  const trend = latest.map(({ checkout, time, builds, tests }) => ({
    checkoutId: checkout.id,
    time,
    commit: checkout.git_commit_hash,
    builds,
    tests,
  }));
  return [{ origin, treeName, url, branch, key, newest, trend }];
}

export async function listBranches(
  warehouse: Warehouse,
  { origin, trend, limit, cursor }: Paging & { origin?: string; trend: number },
): Promise<Page<Branch>> {
  const after = String(positionIn(cursor, 1)?.[0] ?? '');
  const wanted = { branchKey: { $gt: after, ...(origin !== undefined && startingWith(`${origin} `)) } };
  // This form of grouping jumps through the index from one branch to the next.
  const keys = await warehouse.checkouts
    .aggregate<{ _id: string }>(
      [{ $match: wanted }, { $group: { _id: '$branchKey' } }, { $sort: { _id: 1 } }, { $limit: limit + 1 }],
      IN_ONE_REPLY,
    )
    .toArray();
  const { items, next } = pageOf(
    keys,
    limit,
    ({ _id }) => [_id],
    ({ _id }) => _id,
  );
  const latest = await Promise.all(
    items.map((branchKey) =>
      rowsAfter(
        warehouse.checkouts,
        { filter: { branchKey }, ...NEWEST_FIRST, hint: byTime('branchKey') },
        undefined,
        trend,
      ),
    ),
  );
  const overviews = await overviewsOf(warehouse, latest.flat());
  return {
    items: items.flatMap((key, index) => branchOf(key, overviews.splice(0, latest[index]?.length))),
    next,
  };
}

function revisionFrom(commit: string, patchsetHash: string, checkouts: CheckoutOverview[]): Revision {
  const [builds, tests] = [
    sumOf(checkouts.map((each) => each.builds)),
    sumOf(checkouts.map((each) => each.tests)),
  ];
  const validity = checkouts.map(({ checkout }) => checkout.valid);
  return {
    commit,
    patchsetHash,
    origins: [...new Set(checkouts.map(({ checkout }) => checkout.origin))].sort(),
    valid: [false, true].find((value) => validity.includes(value)),
    builds,
    tests,
    buildStatus: statusOf(builds),
    testStatus: statusOf(tests),
    checkouts,
  };
}

/** A checkout that says nothing of patches counts as unpatched. */
function checkoutsOf({ checkouts }: Warehouse, commit: string, patchset: string): Promise<CheckoutRecord[]> {
  const filter = { commit, patchset: patchset === '' ? { $in: ['', null] } : patchset };
  return rowsAfter(
    checkouts,
    { filter, ...NEWEST_FIRST, hint: byTime('commit') },
    undefined,
    MAX_CHECKOUTS_OF_REVISION,
  );
}

export async function findRevision(
  warehouse: Warehouse,
  commit: string,
  patchset: string,
): Promise<Revision | undefined> {
  const records = await checkoutsOf(warehouse, commit, patchset);
  return records.length === 0
    ? undefined
    : revisionFrom(commit, patchset, await overviewsOf(warehouse, records));
}

/** A revision is listed at the place of its newest checkout, so a page may be short without being the last. */
export async function listRevisions(warehouse: Warehouse, query: ListQuery): Promise<Page<Revision>> {
  const { items, next } = await listRecords<CheckoutRecord>(warehouse, 'checkouts', query);
  const found = await Promise.all(
    items.map(async ({ _id, commit, patchset = '' }) => {
      const records = commit === undefined ? [] : await checkoutsOf(warehouse, commit, patchset);
      if (commit === undefined || records[0]?._id !== _id) return [];
      return [revisionFrom(commit, patchset, await overviewsOf(warehouse, records))];
    }),
  );
  return { items: found.flat(), next };
}
