import { type Connection, type IndexOptions, type Model, Schema, type SchemaDefinition } from 'mongoose';

/** For nested data, stored as it is. */
export const Mixed = Schema.Types.Mixed;

export type ShardKey = Record<string, 1 | 'hashed'>;
type IndexKeys = Record<string, 1 | -1 | 'hashed' | 'text'>;

export interface CollectionSpec<Doc> {
  name: string;
  /** Every top-level field, in mongoose's notation. Writing or querying any other is an error. */
  fields: { [Field in keyof Doc]-?: SchemaDefinition[string] };
  indexes?: (IndexKeys | [IndexKeys, IndexOptions])[];
  /** Every collection that grows with use has one. */
  shardKey?: ShardKey;
}

function indexesOf<Doc>({ indexes = [] }: CollectionSpec<Doc>): [IndexKeys, IndexOptions][] {
  return indexes.map((index) => (Array.isArray(index) ? index : [index, {}]));
}

/** Declares a collection. MongoDB shards one only if each unique index starts with the shard key. */
export function collection<Doc>(spec: CollectionSpec<Doc>): CollectionSpec<Doc> {
  const shardFields = Object.keys(spec.shardKey ?? {});
  for (const [keys, { unique }] of indexesOf(spec)) {
    const fields = Object.keys(keys);
    if (unique && shardFields.some((field, position) => fields[position] !== field)) {
      throw new Error(
        `${spec.name}: the unique index on ${fields.join(', ')} does not start with the shard key`,
      );
    }
  }
  return spec;
}

/** Creates the collection and its indexes, if they are missing. */
export async function openModel<Doc>(connection: Connection, spec: CollectionSpec<Doc>): Promise<Model<Doc>> {
  const schema = new Schema(spec.fields, {
    collection: spec.name,
    strict: 'throw',
    strictQuery: 'throw',
    // By default mongoose drops empty objects.
    minimize: false,
    versionKey: false,
    id: false,
    autoCreate: false,
    autoIndex: false,
    bufferCommands: false,
  });
  const model = connection.model(spec.name, schema) as unknown as Model<Doc>;
  await model.createCollection();
  // In one command, which is several times quicker than mongoose's one for each.
  const indexes = indexesOf(spec).map(([key, options]) => ({ ...options, key }));
  if (indexes.length > 0)
    await model.collection.createIndexes(indexes as Parameters<typeof model.collection.createIndexes>[0]);
  return model;
}
