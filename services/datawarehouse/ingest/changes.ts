import { InputError } from '../../../libs/errors/index.ts';
import { MAX_OBJECT_BYTES } from '../../../libs/kcidb/limits.ts';
import { merge, type Stamped } from '../../../libs/kcidb/merge.ts';
import type { ObjectRecord } from '../records.ts';
import { type Columns, timeOf } from './columns.ts';
import type { Table } from './table.ts';

/** Fields from several submissions add up. */
const MAX_MERGED_BYTES = 2 * MAX_OBJECT_BYTES;

export interface Change<T, R> {
  object: T;
  before: R | undefined;
  after: R;
}

interface KcidbObject {
  id: string;
  origin: string;
  start_time?: string;
  _timestamp?: string;
}

export interface Arrival<T> {
  objects: readonly T[];
  stamp: number;
}

function withoutTimestamp<T extends KcidbObject>(object: T): T {
  if (object._timestamp === undefined) return object;
  const { _timestamp, ...rest } = object;
  return rest as T;
}

function textOf(object: KcidbObject): string {
  const json = JSON.stringify(object);
  // A UTF-16 unit takes three bytes at most, so nearly every object is cleared by its length.
  if (json.length * 3 > MAX_MERGED_BYTES && Buffer.byteLength(json) > MAX_MERGED_BYTES) {
    throw new InputError(
      `with the fields that are stored, ${object.id} would pass ${MAX_MERGED_BYTES / 2 ** 20} MiB`,
    );
  }
  return json;
}

/** Merges the arrivals into the table, and returns the objects that are new or differ. */
export async function mergeInto<T extends KcidbObject, R extends ObjectRecord>(
  table: Table<R>,
  arrivals: Arrival<T>[],
  columnsOf: (object: T) => Columns<R>,
  keyOf: (object: T) => string = (object) => object.id,
): Promise<Change<T, R>[]> {
  await table.load(arrivals.flatMap(({ objects }) => objects.map(keyOf)));
  const merged = new Map<string, Stamped<T>>();
  for (const { objects, stamp } of arrivals) {
    for (const sent of objects) {
      const key = keyOf(sent);
      const row = table.get(key);
      const known =
        merged.get(key) ?? (row && { object: JSON.parse(row.json) as T, stamp: row.stamp, older: row.older });
      const object = withoutTimestamp(sent);
      merged.set(key, known ? merge(known, object, stamp) : { object, stamp });
    }
  }

  const changes: Change<T, R>[] = [];
  for (const [key, { object, stamp, older }] of merged) {
    const before = table.get(key);
    const json = textOf(object);
    if (before?.json === json) {
      // Equal values still claim their fields, or an older submission that is yet to come would replace them.
      if (stamp !== before.stamp || String(older) !== String(before.older))
        table.put({ ...before, stamp, older });
      continue;
    }
    const time = timeOf(object.start_time) ?? before?.time ?? new Date(stamp / 1000);
    const revision = (before?.revision ?? 0) + 1;
    const after = {
      _id: key,
      json,
      origin: object.origin,
      time,
      revision,
      stamp,
      older,
      ...columnsOf(object),
    } as R;
    table.put(after);
    changes.push({ object, before, after });
  }
  return changes;
}
