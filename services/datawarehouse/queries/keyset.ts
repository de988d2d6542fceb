import type { mongo } from 'mongoose';
import { InputError } from '../../../libs/errors/index.ts';
import { pageOf, readCursor } from '../../../libs/http/paging.ts';
import type { Page } from '../../../schemas/page.ts';

export type Filter = Record<string, unknown>;
export type Position = (string | number)[];

export interface Paging {
  limit: number;
  cursor?: string;
}

export interface Scan {
  filter: Filter;
  /** The fields to sort by. Together they must tell all records apart. */
  keys: string[];
  direction: 1 | -1;
  /** The index that has this order. */
  hint: mongo.Document;
  projection?: mongo.Document;
}

export const NEWEST_FIRST = { keys: ['time', '_id'], direction: -1 as const };

/** Selects the texts that begin with `prefix`, as a range of an index. */
export function startingWith(prefix: string): { $gte: string; $lt: string } {
  return { $gte: prefix, $lt: `${prefix}\u{10ffff}` };
}

export function cursorAt(position: Position): string {
  return Buffer.from(JSON.stringify(position)).toString('base64url');
}

/** Reads a cursor that must have `length` parts. */
export function positionIn(cursor: string | undefined, length: number): Position | undefined {
  const position = readCursor(cursor);
  if (position === undefined || position.length === length) return position;
  throw new InputError({ pointer: '/cursor', message: 'this is the "next" of another list' });
}

export function positionOf(row: object, keys: string[]): Position {
  return keys.map((key) => (row as Record<string, string | number | Date>)[key]?.valueOf() ?? '');
}

/**
 * The rows after a position. "After (a, b)" is asked as "a equal, b beyond" and then "a beyond": each is one range of
 * the index, however many rows share their `a`.
 */
export async function rowsAfter<R extends mongo.Document>(
  collection: mongo.Collection<R>,
  { filter, keys, direction, hint, projection }: Scan,
  position: Position | undefined,
  limit: number,
): Promise<R[]> {
  const values = position?.map((value, index) => (keys[index] === 'time' ? new Date(value) : value));
  const steps = values ? keys.map((_, index) => keys.length - 1 - index) : [0];
  const rows: R[] = [];
  for (const step of steps) {
    if (rows.length >= limit) break;
    const bounds = (values ?? []).slice(0, step + 1).map((value, index) => ({
      [keys[index] ?? '']: index < step ? value : { [direction > 0 ? '$gt' : '$lt']: value },
    }));
    const sort = Object.fromEntries(keys.map((key) => [key, direction]));
    const options = { sort, hint, projection, limit: limit - rows.length, batchSize: limit + 1 };
    rows.push(
      ...((await collection
        .find({ $and: [filter, ...bounds] } as mongo.Filter<R>, options)
        .toArray()) as R[]),
    );
  }
  return rows;
}

export async function pageIn<R extends mongo.Document>(
  collection: mongo.Collection<R>,
  scan: Scan,
  { limit, cursor }: Paging,
): Promise<Page<R>> {
  const rows = await rowsAfter(collection, scan, positionIn(cursor, scan.keys.length), limit + 1);
  return pageOf(
    rows,
    limit,
    (row) => positionOf(row, scan.keys),
    (row) => row,
  );
}
