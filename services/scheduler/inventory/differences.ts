import { isDeepStrictEqual } from 'node:util';
import type { System, SystemChange } from '../../../schemas/system.ts';

type Difference = Pick<SystemChange, 'field' | 'from' | 'to'>;
type Fields = Record<string, unknown>;

const LONGEST_VALUE = 1000;
const BOOKKEEPING = ['addedAt', 'declared', 'madeByLab'];

function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function shown(field: string, value: unknown): string | undefined {
  if (value === undefined) return undefined;
  if (field === 'power.password') return '(hidden)';
  const text = typeof value === 'string' ? value : JSON.stringify(value);
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE - 1)}…` : text;
}

function between(before: unknown, after: unknown, field: string): Difference[] {
  const [from, to] = [before ?? {}, after ?? {}];
  if (isFields(from) && isFields(to)) {
    const own = (fields: Fields, key: string): unknown =>
      Object.hasOwn(fields, key) ? fields[key] : undefined;
    const keys = new Set([...Object.keys(from), ...Object.keys(to)]);
    return [...keys].flatMap((key) => between(own(from, key), own(to, key), field ? `${field}.${key}` : key));
  }
  return isDeepStrictEqual(before, after)
    ? []
    : [{ field, from: shown(field, before), to: shown(field, after) }];
}

/** Field by field, with names such as `hardware.cpu.cores`. A password is never among the values. */
export function differences(before: System, after: System): Difference[] {
  const flat = ({ loan, ...system }: System): Fields => ({
    ...system,
    loan: loan && [loan.to, loan.comment].filter(Boolean).join(': '),
  });
  return between(flat(before), flat(after), '').filter(({ field }) => !BOOKKEEPING.includes(field));
}

/** JSON Merge Patch (RFC 7386): objects are merged, and null removes a field. */
export function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isFields(patch)) return patch;
  const merged = new Map(Object.entries(isFields(target) ? target : {}));
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else merged.set(key, mergePatch(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}
