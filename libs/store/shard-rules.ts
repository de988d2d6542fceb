import type { ShardKey } from './collection.ts';

type Filter = Record<string, unknown>;
interface Statement {
  q: Filter;
  multi?: boolean;
  limit?: number;
  upsert?: boolean;
}

/** The commands that write, as the driver sends them. */
export interface WriteCommand {
  update?: unknown;
  updates?: Statement[];
  delete?: string;
  deletes?: Statement[];
  findAndModify?: string;
  query?: Filter;
}

function pins(filter: Filter, field: string): boolean {
  const condition = filter[field];
  if (condition === undefined)
    return Array.isArray(filter.$and) && filter.$and.some((part) => pins(part as Filter, field));
  const operators =
    typeof condition === 'object' && condition
      ? Object.keys(condition).filter((key) => key.startsWith('$'))
      : [];
  return operators.length === 0 || operators.includes('$eq');
}

/**
 * On a sharded collection, MongoDB 6 wants a write to one document to name the whole shard key by equality.
 * Describes each write of a command that does not.
 */
export function untargetedWrites(
  command: WriteCommand,
  shardKeyOf: (collection: string) => ShardKey | undefined,
): string[] {
  const collection = command.findAndModify ?? command.delete ?? command.update;
  if (typeof collection !== 'string') return [];
  const filters = [
    ...(command.findAndModify ? [command.query ?? {}] : []),
    ...(command.updates ?? []).filter(({ multi, upsert }) => !multi || upsert).map(({ q }) => q),
    ...(command.deletes ?? []).filter(({ limit }) => limit === 1).map(({ q }) => q),
  ];
  const fields = Object.keys(shardKeyOf(collection) ?? {});
  return filters
    .filter((filter) => !fields.every((field) => pins(filter, field)))
    .map(
      (filter) =>
        `${collection}: a write by {${Object.keys(filter).join(', ')}} lacks the shard key {${fields.join(', ')}}`,
    );
}
