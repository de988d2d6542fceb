import type { mongo } from 'mongoose';
import { pause } from '../async/index.ts';
import type { Logger } from '../logging/index.ts';
import type { Leases } from './leases.ts';

const LEASE_MS = 15_000;

/** A step from one stored format to the next. It may be cut short and run again. */
export interface Migration {
  description: string;
  run: (db: mongo.Db) => Promise<void>;
}

/** Brings a database to its current format: 1, plus one for each migration. */
export async function migrate(
  db: mongo.Db,
  migrations: readonly Migration[],
  leases: Leases,
  log: Logger,
): Promise<void> {
  const current = migrations.length + 1;
  const meta = db.collection<{ _id: string; version: number }>('_meta');
  const stored = async (): Promise<number> => {
    const options = { upsert: true, returnDocument: 'after' } as const;
    return (
      (await meta.findOneAndUpdate({ _id: 'format' }, { $setOnInsert: { version: current } }, options))
        ?.version ?? current
    );
  };

  for (let version = await stored(); version !== current; version = await stored()) {
    const step = migrations[version - 1];
    if (!step) {
      throw new Error(
        `The database ${db.databaseName} has format ${version}, but this release reads up to ${current}. Upgrade Retort.`,
      );
    }
    if ((await leases.take('migration', LEASE_MS)) === undefined) {
      await pause(200);
      continue;
    }
    const renewal = setInterval(
      () => void leases.take('migration', LEASE_MS).catch(() => undefined),
      LEASE_MS / 3,
    );
    try {
      // Another copy may have made this step while we waited for the lease.
      if ((await stored()) !== version) continue;
      log.info({ to: version + 1 }, `Migrating: ${step.description}`);
      await step.run(db);
      await meta.updateOne({ _id: 'format' }, { $set: { version: version + 1 } });
    } finally {
      clearInterval(renewal);
      await leases.release('migration');
    }
  }
}
