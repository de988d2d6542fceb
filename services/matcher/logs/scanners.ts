import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Condition } from '../../../libs/async/index.ts';
import { builtFile } from '../../../libs/paths/index.ts';
import type { Span } from '../../../libs/patterns/regex.ts';
import type { FindRequest, LogSource, Scan, ScanRequest } from './worker.ts';

/** Large logs and slow regexes get all threads but one, so that an ordinary log never waits for them. */
const THREADS = 3;
const LARGE_BYTES = 2 * 1024 * 1024;

interface Scanner {
  worker: Worker;
  regexes?: readonly string[];
}

/** A few threads that scan logs. They start when first needed; one that takes too long is ended. */
export class Scanners {
  readonly #idle: Scanner[] = [];
  readonly #freed = new Condition();
  #busy = 0;

  constructor(private readonly seconds: number) {}

  scan(source: LogSource, regexes: readonly string[], signal: AbortSignal): Promise<Scan> {
    const isLarge = 'gzip' in source ? source.gzip.length > LARGE_BYTES / 8 : source.size > LARGE_BYTES;
    return this.#run(isLarge, signal, (scanner) => {
      const isKnown = scanner.regexes === regexes;
      scanner.regexes = regexes;
      return { source, regexes: isKnown ? undefined : regexes };
    });
  }

  find(request: FindRequest, signal: AbortSignal): Promise<Span | undefined> {
    return this.#run(true, signal, () => request);
  }

  async #run<Reply>(
    isLarge: boolean,
    signal: AbortSignal,
    requestFor: (scanner: Scanner) => ScanRequest | FindRequest,
  ): Promise<Reply> {
    const limit = isLarge ? THREADS - 1 : THREADS;
    while (this.#busy >= limit) await this.#freed.until(() => this.#busy < limit);
    signal.throwIfAborted();
    this.#busy++;
    const scanner = this.#idle.pop() ?? { worker: new Worker(builtFile('services/matcher/logs/worker.js')) };
    const late = AbortSignal.timeout(Math.ceil(this.seconds * 1000));
    try {
      scanner.worker.postMessage(requestFor(scanner));
      const [reply] = (await once(scanner.worker, 'message', {
        signal: AbortSignal.any([signal, late]),
      })) as [Reply];
      this.#idle.push(scanner);
      return reply;
    } catch (error) {
      await scanner.worker.terminate();
      throw late.aborted ? new Error(`scanning it took more than ${this.seconds} s`) : error;
    } finally {
      this.#busy--;
      this.#freed.notify();
    }
  }

  async stop(): Promise<void> {
    await this.#freed.until(() => this.#busy === 0);
    await Promise.all(this.#idle.splice(0).map(({ worker }) => worker.terminate()));
  }
}
