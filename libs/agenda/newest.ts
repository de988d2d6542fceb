import type { Model, QueryFilter } from 'mongoose';
import type { Page } from '../../schemas/page.ts';
import { pageOf, readCursor } from '../http/paging.ts';

interface Dated {
  _id: string;
  createdAt: Date;
}

/** A page of records, newest first. Fields of the filter that are undefined are left out. */
export async function newestFirst<Doc extends Dated, Item>(
  records: Model<Doc>,
  filter: Partial<Record<keyof Doc, unknown>>,
  { limit, cursor }: { limit: number; cursor?: string },
  view: (record: Doc) => Item,
  omit: (keyof Doc & string)[] = [],
): Promise<Page<Item>> {
  const [time, id] = readCursor(cursor) ?? [];
  const createdAt = new Date(Number(time) || 0);
  const query = {
    ...Object.fromEntries(Object.entries(filter).filter(([, value]) => value !== undefined)),
    ...(time !== undefined && {
      $or: [{ createdAt: { $lt: createdAt } }, { createdAt, _id: { $lt: String(id) } }],
    }),
  } as QueryFilter<Doc>;
  const found = await records
    .find(query, Object.fromEntries(omit.map((field) => [field, 0])))
    .sort({ createdAt: -1, _id: -1 })
    .limit(limit + 1)
    .lean<Doc[]>();
  return pageOf(found, limit, (record) => [record.createdAt.getTime(), record._id], view);
}
