import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { isUnavailable } from '../../../libs/errors/index.ts';
import { countObjects } from '../../../libs/kcidb/document.ts';
import { currentCorrelation, withCorrelation } from '../../../libs/logging/correlation.ts';
import type { Piece } from './piece.ts';

const TRANSACTION_OBJECTS = 4000;
const TRANSACTION_BYTES = 4 * 1024 * 1024;
/** For pieces from the bus, whose size nobody measured. */
const TYPICAL_OBJECT_BYTES = 1000;
/** With this much to write, the fixed cost of a transaction no longer matters. */
const WORTHWHILE_BYTES = 128 * 1024;
const LULL_MS = 3;
const GATHER_MS = 40;

interface Waiting {
  piece: Piece;
  objects: number;
  bytes: number;
  correlation: string | undefined;
  done: () => void;
  failed: (error: unknown) => void;
}

/**
 * Group commit. A transaction starts as soon as there is a piece, and all that come while it runs share the next one.
 * So a lone piece never waits for company, and a crowd pays for one commit.
 */
export class Writer {
  private readonly queue: Waiting[] = [];
  private running = false;
  /** How many pieces were in hand when the last transaction ended. */
  private crowd = 0;
  /** Of the pieces that wait or are being written. */
  bytes = 0;

  constructor(private readonly commit: (pieces: Piece[]) => Promise<void>) {}

  /** Resolves once the piece is stored, and its events are in the outbox. */
  async write(piece: Piece): Promise<void> {
    const objects = countObjects(piece.document) + (piece.triaged?.length ?? 0);
    const bytes = piece.bytes ?? objects * TYPICAL_OBJECT_BYTES;
    this.bytes += bytes;
    try {
      await new Promise<void>((done, failed) => {
        this.queue.push({ piece, objects, bytes, correlation: currentCorrelation(), done, failed });
        if (!this.running) void this.drain();
      });
    } finally {
      this.bytes -= bytes;
    }
  }

  private async drain(): Promise<void> {
    this.running = true;
    while (this.queue.length > 0) {
      await this.gather();
      const group = this.take();
      await withCorrelation(group[0]?.correlation, () => this.store(group));
      this.crowd = group.length + this.queue.length;
    }
    this.running = false;
  }

  /**
   * Clients that were just answered send again at once. Starting without them would split a crowd into two halves that
   * take turns for ever, each with a commit of its own. So this waits for them, while they keep coming.
   */
  private async gather(): Promise<void> {
    const deadline = performance.now() + GATHER_MS;
    let [seen, lastArrival] = [0, 0];
    // Requests and deliveries that the event loop is reading right now always get to join.
    await nextTurn();
    while (this.queue.length < this.crowd && this.bytes < WORTHWHILE_BYTES) {
      const now = performance.now();
      if (this.queue.length > seen) [seen, lastArrival] = [this.queue.length, now];
      if (now > deadline || now - lastArrival > LULL_MS) return;
      await sleep(1);
      await nextTurn();
    }
  }

  private take(): Waiting[] {
    let [taken, objects, bytes] = [0, 0, 0];
    for (const next of this.queue) {
      objects += next.objects;
      bytes += next.bytes;
      if (taken > 0 && (objects > TRANSACTION_OBJECTS || bytes > TRANSACTION_BYTES)) break;
      taken++;
    }
    return this.queue.splice(0, taken);
  }

  private async store(group: Waiting[]): Promise<void> {
    try {
      await this.commit(group.map(({ piece }) => piece));
      for (const { done } of group) done();
    } catch (error) {
      if (group.length === 1 || isUnavailable(error)) {
        for (const { failed } of group) failed(error);
        return;
      }
      // One bad piece must not take the others with it.
      const half = group.length >> 1;
      await this.store(group.slice(0, half));
      await this.store(group.slice(half));
    }
  }
}
