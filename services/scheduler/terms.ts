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

  /** The database sessions that the active copy has used. They are written outside its transactions. */
  readonly #sessions: mongo.Collection<{ _id: string; ids: mongo.Binary[] }>;
  readonly #noted = new Set<string>();

  constructor(
    private readonly db: mongo.Db,
    private readonly abandonedAfterMs: number,
  ) {
    this.#record = db.collection('term');
    this.#sessions = db.collection('term');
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
    this.#noted.clear();
    await this.#sessions.deleteOne({ _id: 'sessions' });
    return term;
  }

  async fence({ id }: Term, session: mongo.ClientSession): Promise<void> {
    const sessionId = session.id?.id;
    if (sessionId && !this.#noted.has(sessionId.toString('hex'))) {
      await this.#sessions.updateOne(
        { _id: 'sessions' },
        { $addToSet: { ids: sessionId } },
        { upsert: true },
      );
      this.#noted.add(sessionId.toString('hex'));
    }
    const { matchedCount } = await this.#record.updateOne(
      { _id: 'current', id },
      { $inc: { steps: 1 } },
      { session },
    );
    if (matchedCount === 0) throw new Unavailable('Another scheduler has become the active one.');
  }

  /** A copy that died in a transaction would keep its locks until MongoDB gives up on it, a minute later. */
  async #endAbandoned(): Promise<void> {
    const { ids = [] } = (await this.#sessions.findOne({ _id: 'sessions' })) ?? {};
    const admin = this.db.client.db('admin');
    const sessions = await admin
      .aggregate<{ lsid: { id: unknown } }>([
        { $currentOp: { idleSessions: true } },
        {
          $match: {
            type: 'idleSession',
            'lsid.id': { $in: ids },
            'transaction.timeOpenMicros': { $gte: this.abandonedAfterMs * 1000 },
          },
        },
      ])
      .toArray();
    if (sessions.length > 0)
      await admin.command({ killSessions: sessions.map(({ lsid }) => ({ id: lsid.id })) });
  }
}
