import type { Build } from '../../../schemas/kcidb/index.ts';
import type { Page } from '../../../schemas/page.ts';
import type { Hardware, HardwareRun } from '../../../schemas/warehouse.ts';
import type { HardwareRecord, Tally } from '../records.ts';
import { byTime, objectOf, type Warehouse } from '../store.ts';
import { NEWEST_FIRST, pageIn, type Paging, rowsAfter, type Scan } from './keyset.ts';
import { byId, suitesOf, testsIn } from './summary.ts';

const LATEST_BUILDS = 20;

const talliesOn = (platform: string): Scan => ({
  filter: { platforms: platform },
  ...NEWEST_FIRST,
  hint: byTime('platforms'),
});
const cellsOn = ({ cells }: Tally, platform: string): Tally['cells'] =>
  cells.filter((cell) => cell.platform === platform);

export async function hardwareOf(
  { tallies }: Warehouse,
  { _id: platform, compatible }: HardwareRecord,
): Promise<Hardware> {
  const latest = await rowsAfter(tallies, talliesOn(platform), undefined, LATEST_BUILDS);
  const tests = testsIn(latest.flatMap((tally) => cellsOn(tally, platform)));
  return { platform, compatible, lastSeen: latest[0]?.time?.toISOString(), tests };
}

export async function listHardware(
  warehouse: Warehouse,
  query: Paging & { compatible?: string },
): Promise<Page<Hardware>> {
  const { compatible } = query;
  const [filter, hint] = compatible === undefined ? [{}, { _id: 1 }] : [{ compatible }, { compatible: 1 }];
  const { items, next } = await pageIn(
    warehouse.hardware,
    { filter, keys: ['_id'], direction: 1, hint },
    query,
  );
  return { items: await Promise.all(items.map((record) => hardwareOf(warehouse, record))), next };
}

export async function listHardwareRuns(
  warehouse: Warehouse,
  platform: string,
  paging: Paging,
): Promise<Page<HardwareRun>> {
  const { items, next } = await pageIn(warehouse.tallies, talliesOn(platform), paging);
  const builds = byId(await warehouse.builds.find({ _id: { $in: items.map(({ _id }) => _id) } }).toArray());
  const runs = items.map((tally) => {
    const [record, cells] = [builds.get(tally._id), cellsOn(tally, platform)];
    const time = (tally.time ?? tally.changedAt).toISOString();
    return {
      buildId: tally._id,
      build: record && objectOf<Build>(record),
      time,
      tests: testsIn(cells),
      suites: suitesOf(cells),
    };
  });
  return { items: runs, next };
}
