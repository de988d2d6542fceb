// Each field keeps the value of the latest submission that set it. "Latest" goes by the stamp that a submission got
// when it was accepted, not by arrival, so repeats, retries and parallel consumers all end in the same object.
import { isDeepStrictEqual } from 'node:util';
import type { Fields } from './check.ts';

/** These merge member by member. Arrays and `misc` are single values. */
const GROUPS = new Set(['environment', 'number', 'culprit']);

export interface Stamped<T> {
  object: T;
  /** The stamp of every field that `older` does not name. */
  stamp: number;
  older?: [field: string, stamp: number][];
}

/** A group's members become `group.member`; the group itself stays as an empty marker. */
function flatten(object: object): Map<string, unknown> {
  const fields = new Map<string, unknown>();
  for (const [field, value] of Object.entries(object as Fields)) {
    fields.set(field, GROUPS.has(field) ? null : value);
    if (!GROUPS.has(field)) continue;
    for (const [member, inner] of Object.entries(value as Fields)) fields.set(`${field}.${member}`, inner);
  }
  return fields;
}

function unflatten(fields: Map<string, unknown>): Fields {
  const object: Fields = {};
  for (const [name, value] of fields) {
    const [field = name, member] = name.split('.');
    if (member === undefined) object[field] = GROUPS.has(field) ? {} : value;
    else (object[field] as Fields)[member] = value;
  }
  return object;
}

function sameJson(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== 'object' || typeof b !== 'object') return false;
  // Going through text first makes -0 equal to the 0 that was stored for it.
  const [left, right] = [JSON.stringify(a), JSON.stringify(b)];
  return left === right || isDeepStrictEqual(JSON.parse(left), JSON.parse(right));
}

/** The merged object is the very same as the stored one if no value changed. With equal stamps, `incoming` wins. */
export function merge<T extends object>(stored: Stamped<T>, incoming: T, stamp: number): Stamped<T> {
  const fields = flatten(stored.object);
  const before = new Map(stored.older);
  const stamps = new Map([...fields.keys()].map((field) => [field, before.get(field) ?? stored.stamp]));
  let changed = false;
  for (const [field, value] of flatten(incoming)) {
    if (stamp < (stamps.get(field) ?? -Infinity)) continue;
    stamps.set(field, stamp);
    if (fields.has(field) && sameJson(fields.get(field), value)) continue;
    fields.set(field, value);
    changed = true;
  }
  const latest = Math.max(stored.stamp, stamp);
  const older = [...stamps].filter(([, at]) => at < latest);
  return {
    object: changed ? (unflatten(fields) as T) : stored.object,
    stamp: latest,
    ...(older.length > 0 && { older }),
  };
}
