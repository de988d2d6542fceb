import type { Page } from '../../schemas/page.ts';
import { InputError } from '../errors/index.ts';

/** The sort key of the last row of a page. */
type Position = (string | number)[];

export function readCursor(cursor: string | undefined): Position | undefined {
  if (cursor === undefined) return undefined;
  try {
    const position: unknown = JSON.parse(Buffer.from(cursor, 'base64url').toString());
    // Plain values only: an object would be an operator in a query.
    if (Array.isArray(position) && position.every((part) => ['string', 'number'].includes(typeof part))) {
      return position as Position;
    }
  } catch {
    // Refused below.
  }
  throw new InputError({ pointer: '/cursor', message: 'this is not the "next" of a page' });
}

/** Makes a page from a query that asked for `limit + 1` rows. */
export function pageOf<Row, Item>(
  rows: Row[],
  limit: number,
  positionOf: (row: Row) => Position,
  view: (row: Row) => Item,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  const next =
    last === undefined ? null : Buffer.from(JSON.stringify(positionOf(last))).toString('base64url');
  return { items: rows.slice(0, limit).map(view), next };
}
