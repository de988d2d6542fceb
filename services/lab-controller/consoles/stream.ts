import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pause } from '../../../libs/async/index.ts';
import type { Console, Sink } from '../machines/machine.ts';

const RECONNECT_MS = 1000;
/** A console server may greet a new client with its last lines, which are an earlier job's. */
const REPLAY_MS = 500;

/** Gives a connection that ends when the signal aborts, or throws. */
export type Connect = (signal: AbortSignal) => Promise<Readable>;

/** A console behind a connection, which is made again whenever it drops. */
export class StreamConsole implements Console {
  readonly #closing = new AbortController();
  #passing = Promise.resolve();
  #following?: Promise<void>;

  constructor(
    private readonly connect: Connect,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** A console that cannot be reached does not stop the recipe. */
  async open(sink: Sink): Promise<undefined> {
    await new Promise<void>((ready) => void (this.#following = this.#follow(sink, ready)));
    return undefined;
  }

  async #follow(sink: Sink, ready: () => void): Promise<void> {
    const { signal } = this.#closing;
    const state = { replaying: true, failing: false };
    while (!signal.aborted) {
      try {
        const stream = await this.connect(signal);
        void pause(REPLAY_MS, signal).then(() => {
          state.replaying = false;
          ready();
        });
        for await (const bytes of stream as AsyncIterable<Buffer>) {
          state.failing = false;
          if (!state.replaying) await (this.#passing = sink(bytes));
        }
      } catch (error) {
        if (!state.failing && !this.#closing.signal.aborted) this.onFailure(error);
        state.failing = true;
      }
      ready();
      await pause(RECONNECT_MS, signal);
    }
  }

  async flush(): Promise<void> {
    await nextTurn();
    await this.#passing;
  }

  async close(): Promise<void> {
    await this.flush();
    this.#closing.abort();
    await this.#following;
  }
}
