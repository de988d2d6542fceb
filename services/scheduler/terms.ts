// The lease says who should be active; the term makes it safe. A copy begins a term before it loads the state, and
// every transaction checks that its term still holds. So a copy that was paused can never give a system out again.
import { randomUUID } from 'node:crypto';
import type { mongo } from 'mongoose';
import { endsWithin } from '../../libs/async/index.ts';
import { Unavailable } from '../../libs/errors/index.ts';

const BLOCKED_MS = 200;

export interface Term {
  id: string;
  /** Where the standbys reach the copy. */
  url: string;
}

export class Terms {
  readonly #record: mongo.Collection<Term & { _id: string; steps?: number }>;

  constructor(
    private readonly db: mongo.Db,
    private readonly abandonedAfterMs: number,
  ) {
    this.#record = db.collection('term');
  }

  async current(): Promise<Term | undefined> {
    return (await this.#record.findOne({ _id: 'current' })) ?? undefined;
  }

  async begin(url: string): Promise<Term> {
    const term = { id: randomUUID(), url };
    const written = this.#record.updateOne({ _id: 'current' }, { $set: term }, { upsert: true });
    // Without the right to end it, the write waits until MongoDB does.
    while (!(await endsWithin(BLOCKED_MS, written))) await this.#endAbandoned().catch(() => undefined);
    await written;
    return term;
  }

  async fence({ id }: Term, session: mongo.ClientSession): Promise<void> {
    const { matchedCount } = await this.#record.updateOne(
      { _id: 'current', id },
      { $inc: { steps: 1 } },
      { session },
    );
    if (matchedCount === 0) throw new Unavailable('Another scheduler has become the active one.');
  }

  /**
   * A copy that died in a transaction keeps its locks until MongoDB gives up on it, a minute later. MongoDB does
   * not say which one blocks us, so this aborts those of our own database user that have been open for as long as a
   * lease and are doing nothing. One whose client is alive is tried again by its driver.
   */
  async #endAbandoned(): Promise<void> {
    const admin = this.db.client.db('admin');
    const sessions = await admin
      .aggregate<{ lsid: { id: unknown } }>([
        { $currentOp: { idleSessions: true } },
        {
          $match: {
            type: 'idleSession',
            'transaction.timeOpenMicros': { $gte: this.abandonedAfterMs * 1000 },
          },
        },
      ])
      .toArray();
    if (sessions.length > 0)
      await admin.command({ killSessions: sessions.map(({ lsid }) => ({ id: lsid.id })) });
  }
}
