import type { mongo } from 'mongoose';

type Collection<R extends mongo.Document> = mongo.Collection<R>;

/** The records of one collection that a transaction works on: read in bulk, changed in memory, written in bulk. */
export class Table<R extends { _id: string }> {
  private readonly asked = new Set<string>();
  private readonly stored = new Set<string>();
  private readonly rows = new Map<string, R>();
  private readonly touched = new Set<string>();

  constructor(
    private readonly collection: Collection<R>,
    private readonly session: mongo.ClientSession,
  ) {}

  async load(ids: Iterable<string | undefined>): Promise<void> {
    const missing: string[] = [];
    for (const id of ids) {
      if (id === undefined || this.asked.has(id)) continue;
      this.asked.add(id);
      missing.push(id);
    }
    if (missing.length === 0) return;
    const filter = { _id: { $in: missing } } as mongo.Filter<R>;
    // One more than can be found, so that the first reply also closes the cursor.
    const options = { session: this.session, batchSize: missing.length + 1 };
    for (const row of (await this.collection.find(filter, options).toArray()) as R[]) {
      this.stored.add(row._id);
      this.rows.set(row._id, row);
    }
  }

  get(id: string | undefined): R | undefined {
    return id === undefined ? undefined : this.rows.get(id);
  }

  /** The id must have been loaded, unless it is sure to be new. */
  put(row: R): void {
    this.rows.set(row._id, row);
    this.touched.add(row._id);
  }

  remove(id: string): void {
    this.rows.delete(id);
    this.touched.add(id);
  }

  async flush(): Promise<void> {
    const writes: mongo.AnyBulkWriteOperation<R>[] = [];
    for (const id of this.touched) {
      const row = this.rows.get(id);
      const filter = { _id: id } as mongo.Filter<R>;
      if (!row) writes.push({ deleteOne: { filter } });
      else if (this.stored.has(id)) writes.push({ replaceOne: { filter, replacement: row } });
      else writes.push({ insertOne: { document: row as mongo.OptionalId<R> } });
    }
    if (writes.length === 0) return;
    await this.collection.bulkWrite(writes, { session: this.session, ordered: false, ignoreUndefined: true });
  }
}
