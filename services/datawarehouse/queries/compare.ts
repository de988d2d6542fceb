// Two checkouts side by side. Builds pair up by architecture, compiler and configuration; tests by path and platform.
import { pageOf } from '../../../libs/http/paging.ts';
import { isFailure } from '../../../libs/kcidb/status.ts';
import { STATUSES } from '../../../schemas/kcidb/index.ts';
import type { Page } from '../../../schemas/page.ts';
import type { Difference } from '../../../schemas/warehouse.ts';
import type { BuildRecord, ResultRecord } from '../records.ts';
import { FAILED, type Warehouse } from '../store.ts';
import { changeOf } from './judge.ts';
import { type Paging, positionIn } from './keyset.ts';
import { IN_ONE_REPLY } from './summary.ts';

export interface Comparison extends Paging {
  head: string;
  base: string;
  /** Also the differences in which neither side is a failure. */
  all: boolean;
  change?: Difference['change'][];
}

interface Row {
  position: [kind: string, test: string];
  difference: Difference;
}

function grouped<T>(items: T[], keyOf: (item: T) => string): [string, T[]][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return [...groups].sort(([a], [b]) => (a < b ? -1 : 1));
}

/** Of repeated runs, the worst stands for all, as in a roll-up. */
function worst(results: ResultRecord[]): Difference['head'] {
  const rank = ({ status }: ResultRecord): number => (status ? STATUSES.indexOf(status) : STATUSES.length);
  const [first] = results.toSorted((a, b) => rank(a) - rank(b) || (a._id < b._id ? -1 : 1));
  return first && { id: first._id, status: first.status };
}

async function rowsOf(
  { tests }: Warehouse,
  kind: string,
  builds: BuildRecord[],
  asked: Comparison,
): Promise<Row[]> {
  const { architecture, compiler, config: configName } = builds[0] ?? {};
  const sideOf = (checkoutId: string): Set<string> =>
    new Set(builds.filter((build) => build.checkoutId === checkoutId).map(({ _id }) => _id));
  const [inBase, inHead] = [sideOf(asked.base), sideOf(asked.head)];
  const row = (
    key: string,
    facts: Pick<Difference, 'type' | 'path' | 'platform'>,
    results: (ResultRecord & { buildId?: string })[],
  ): Row[] => {
    const [base, head] = [inBase, inHead].map((side) =>
      worst(results.filter(({ _id, buildId = _id }) => side.has(buildId))),
    );
    const change = changeOf(base, head);
    const wanted = change && (asked.change?.includes(change) ?? true);
    if (!wanted || !(asked.all || isFailure(base?.status) || isFailure(head?.status))) return [];
    return [
      {
        position: [kind, key],
        difference: { ...facts, change, architecture, compiler, configName, base, head },
      },
    ];
  };

  const buildId = { $in: builds.map(({ _id }) => _id) };
  const paths = asked.all ? {} : { path: { $in: await tests.distinct('path', { buildId, ...FAILED }) } };
  const projection = { buildId: 1, path: 1, platform: 1, status: 1 };
  const runs = await tests.find({ buildId, ...paths }, { ...IN_ONE_REPLY, projection }).toArray();
  return [
    ...row('', { type: 'build' }, builds),
    ...grouped(runs, ({ path, platform = '' }) => `${path} ${platform}`).flatMap(([key, same]) =>
      row(key, { type: 'test', path: same[0]?.path, platform: same[0]?.platform }, same),
    ),
  ];
}

export async function compareCheckouts(warehouse: Warehouse, asked: Comparison): Promise<Page<Difference>> {
  const [fromKind = '', afterTest] = positionIn(asked.cursor, 2)?.map(String) ?? [];
  const builds = await warehouse.builds
    .find({ checkoutId: { $in: [asked.base, asked.head] } }, { ...IN_ONE_REPLY, projection: { json: 0 } })
    .toArray();
  const rows: Row[] = [];
  for (const [kind, alike] of grouped(builds, (build) =>
    JSON.stringify([build.architecture, build.compiler, build.config]),
  )) {
    if (kind < fromKind) continue;
    for (const row of await rowsOf(warehouse, kind, alike, asked)) {
      if (afterTest === undefined || kind > fromKind || row.position[1] > afterTest) rows.push(row);
    }
    if (rows.length > asked.limit) break;
  }
  return pageOf(
    rows,
    asked.limit,
    (row) => row.position,
    (row) => row.difference,
  );
}
