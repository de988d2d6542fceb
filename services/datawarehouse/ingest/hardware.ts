import type { HardwareRecord, TestRecord } from '../records.ts';
import type { Table } from './table.ts';

/** Boards of one platform may differ a little, but not without end. */
const MAX_COMPATIBLES = 256;

/** Keeps the list of platforms. A known one is only read, so that it gives copies nothing to conflict over. */
export async function noteHardware(hardware: Table<HardwareRecord>, tests: TestRecord[]): Promise<void> {
  await hardware.load(tests.map((test) => test.platform));
  for (const { platform, compatible = [] } of tests) {
    if (platform === undefined) continue;
    const known = hardware.get(platform)?.compatible;
    if (known && (known.length >= MAX_COMPATIBLES || compatible.every((each) => known.includes(each))))
      continue;
    hardware.put({ _id: platform, compatible: [...new Set([...(known ?? []), ...compatible])] });
  }
}
