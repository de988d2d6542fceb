import { mongo } from 'mongoose';
import { SERVICE_NAMES } from '../../schemas/services.ts';
import { Closed, type Static, Time, Type } from '../../schemas/types.ts';

export const MANIFEST = 'manifest.json';

const Name = Type.String({ pattern: '^[\\w-][\\w.-]*$' });

/** Written last, so a folder without it is no backup. */
export const Manifest = Closed({
  format: Type.Literal(1),
  takenAt: Time,
  collections: Type.Array(Closed({ database: Name, name: Name, documents: Type.Integer() })),
});
export type Manifest = Static<typeof Manifest>;

/** What is copied of the data folder, besides the databases. */
export const KEPT_PATHS = ['files', 'lab', 'rules', 'trees', 'recipients.yaml', 'up.json'];

/** A collection is its documents' BSON, one after another, as mongodump writes it; then gzip. */
export function dumpFile({ database, name }: { database: string; name: string }): string {
  return `databases/${database}/${name}.bson.gz`;
}

export async function* documentsOf(
  chunks: AsyncIterable<Buffer>,
): AsyncGenerator<{ document: mongo.Document; bytes: number }> {
  let held: Buffer[] = [];
  let size = 0;
  let wanted = 4;
  for await (const chunk of chunks) {
    held.push(chunk);
    if ((size += chunk.length) < wanted) continue;
    let rest = Buffer.concat(held);
    // Each document starts with its own length.
    while (rest.length >= (wanted = rest.length >= 4 ? rest.readInt32LE(0) : 4)) {
      yield {
        document: mongo.BSON.deserialize(rest.subarray(0, wanted), {
          promoteValues: false,
          bsonRegExp: true,
        }),
        bytes: wanted,
      };
      rest = rest.subarray(wanted);
    }
    [held, size] = [[rest], rest.length];
  }
  if (size > 0) throw new Error('it ends in the middle of a document');
}

/** The installation's databases, without the namespace. */
export async function databasesOf(client: mongo.MongoClient, namespace: string): Promise<string[]> {
  const { databases } = await client
    .db()
    .admin()
    .listDatabases({ nameOnly: true, authorizedDatabases: true });
  const ours = (name: string): boolean =>
    name.startsWith('lab_') || (SERVICE_NAMES as string[]).includes(name);
  return databases
    .flatMap(({ name }) => (name.startsWith(`${namespace}_`) ? [name.slice(namespace.length + 1)] : []))
    .filter(ours);
}
