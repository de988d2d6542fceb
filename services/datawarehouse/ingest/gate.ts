// The way in for submissions over HTTP.
import { randomUUID } from 'node:crypto';
import { Condition, endsWithin } from '../../../libs/async/index.ts';
import { mayWriteOrigin, type Principal } from '../../../libs/auth/index.ts';
import { describeFault, InputError, Problem } from '../../../libs/errors/index.ts';
import { tooLarge } from '../../../libs/http/body.ts';
import { countObjects, NotJson } from '../../../libs/kcidb/document.ts';
import { foreignObject } from '../../../libs/kcidb/origins.ts';
import { type Part, spooledParts, wholePart, within } from '../../../libs/kcidb/parts.ts';
import { receive, type Received, type Spooled } from '../../../libs/kcidb/receive.ts';
import { upgradeDocument } from '../../../libs/kcidb/upgrade.ts';
import type { Context } from '../../../libs/service/index.ts';
import type { KcidbDocument } from '../../../schemas/kcidb/index.ts';
import type { Accepted } from '../../../schemas/warehouse.ts';
import type { Warehouse } from '../store.ts';
import { nextStamp, type Piece } from './piece.ts';
import { putAside, spooledObjects } from './spool.ts';
import type { Writer } from './writer.ts';

/** A parsed document takes several times its size, so further bodies wait unparsed. */
const PARSED_BYTES = 8 * 1024 * 1024;
/** Of all the bodies that are in memory. */
export const MAX_HELD_BYTES = 128 * 1024 * 1024;
export const MAX_LARGE_AT_ONCE = 16;
/** Bulk writers slow down at this many unsent events, so that a job's events never queue behind many more. */
const PACE_EVENTS = 6000;
const PACE_MS = 2000;
const PACED_BYTES = 32 * 1024;
const RETRY_SECONDS = 30;

export interface Sent {
  id: string;
  caller: Principal;
  body: AsyncIterableIterator<Buffer> | Buffer;
  /** Whether `/status` is to know a submission that is stored at once. */
  tracked?: boolean;
  /** What the headers say, if there are any. */
  charset?: string;
  length?: number;
}

/** 32 letters and digits, like kcidb-ng's. */
export function newSubmissionId(): string {
  return randomUUID().replaceAll('-', '');
}

function busy(status: 429 | 503, why: string): Problem {
  return new Problem(status, `${why}; nothing was stored. Try again later.`, {
    retryAfterSeconds: RETRY_SECONDS,
  });
}

function admitted(part: Part, caller: Principal): KcidbDocument {
  const foreign = caller.origins.includes('*')
    ? undefined
    : foreignObject(part.checked, (origin) => mayWriteOrigin(caller, origin));
  if (foreign)
    throw new Problem(403, describeFault(part.placed(foreign)), { faults: [part.placed(foreign)] });
  return within(part, () => upgradeDocument(part.checked));
}

export class Gate {
  private held = 0;
  private large = 0;
  /** Large submissions are checked one at a time, which bounds their memory and their share of the event loop. */
  private checking: Promise<unknown> = Promise.resolve();
  private readonly written = new Condition();

  constructor(
    private readonly context: Pick<Context, 'settings' | 'store' | 'bus'>,
    private readonly warehouse: Warehouse,
    private readonly writer: Writer,
    private readonly onSpooled: () => void,
  ) {}

  /** Resolves once the submission cannot be lost. After a refusal, nothing of it is stored. */
  async submit(sent: Sent): Promise<Required<Accepted> & { size: number }> {
    const { settings, store } = this.context;
    const limit = settings.maxSubmissionMb * 2 ** 20;
    if ((sent.length ?? 0) > limit) throw tooLarge(limit);
    if (store.outbox.waiting > settings.maxBacklog)
      throw busy(503, `${store.outbox.waiting} events wait for the broker`);

    let [held, counted] = [0, 0];
    const onHolding = (bytes: number): void => {
      held += bytes;
      this.held += bytes;
      if (this.held > MAX_HELD_BYTES) throw busy(429, 'Too many submissions wait to be stored');
    };
    const onSpooling = (size: number): void => {
      if (size > limit) throw tooLarge(limit);
      if (counted > 0) return;
      this.large += counted = 1;
      if (this.large > MAX_LARGE_AT_ONCE)
        throw busy(429, `${MAX_LARGE_AT_ONCE} large submissions are coming in already`);
    };
    try {
      const received = await receive(sent.body, { charset: sent.charset, onHolding, onSpooling });
      const outcome = await ('file' in received
        ? this.queueLarge(sent, received)
        : this.storeSmall(sent, received));
      return { id: sent.id, ...outcome, size: received.size };
    } finally {
      this.held -= held;
      this.large -= counted;
    }
  }

  /** Lets `/status` say why a submission was refused. Returns whether it does. */
  async noteRefusal(id: string, error: unknown): Promise<boolean> {
    const judged = error instanceof InputError || (error instanceof Problem && error.status === 403);
    if (!judged || error instanceof NotJson) return false;
    const refusal = { time: new Date(), status: 'failed', reason: error.message } as const;
    await this.warehouse.receipts.updateOne({ _id: id }, { $set: refusal }, { upsert: true });
    return true;
  }

  /** Writes a piece of bulk data no faster than its events leave. While the broker is away, they pile up instead. */
  async writePaced(piece: Piece): Promise<void> {
    await this.pace();
    await this.write(piece);
  }

  private async pace(): Promise<void> {
    const { store, bus } = this.context;
    if (store.outbox.waiting <= PACE_EVENTS || bus.cannotPublish) return;
    await endsWithin(PACE_MS, store.outbox.whenAtMost(PACE_EVENTS));
  }

  /** Every write goes through here, so that those who wait for room hear of it. */
  async write(piece: Piece): Promise<void> {
    try {
      await this.writer.write(piece);
    } finally {
      this.written.notify();
    }
  }

  private async storeSmall(
    { id, caller, tracked }: Sent,
    received: Exclude<Received, Spooled>,
  ): Promise<Omit<Accepted, 'id'>> {
    const stamp = nextStamp();
    if (received.size > PACED_BYTES) await this.pace();
    // In a loop, because all who wait wake together, and each must see the bytes of those before it.
    while (this.writer.bytes > PARSED_BYTES)
      await this.written.until(() => this.writer.bytes <= PARSED_BYTES);
    const document = admitted(wholePart(received), caller);
    await this.write({ document, stamp, bytes: received.size, receipt: tracked ? id : undefined });
    return { status: 'processed', objects: countObjects(document) };
  }

  private async queueLarge({ id, caller }: Sent, spooled: Spooled): Promise<Omit<Accepted, 'id'>> {
    const stamp = nextStamp(spooled.members.reduce((parts, { slices }) => parts + slices.length, 1));
    async function* documents(): AsyncGenerator<KcidbDocument> {
      for await (const part of spooledParts(spooled)) yield admitted(part, caller);
    }
    const turn = this.checking.then(async () => {
      const backlog = await spooledObjects(this.warehouse);
      if (backlog > this.context.settings.maxBacklog) throw busy(503, `${backlog} objects wait to be stored`);
      return putAside(this.warehouse, id, stamp, documents());
    });
    this.checking = turn.catch(() => undefined);
    const objects = await turn.finally(() => spooled.file.close());
    this.onSpooled();
    return { status: 'ready', objects };
  }
}
