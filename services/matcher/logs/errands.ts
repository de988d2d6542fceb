// Reads the logs that failures wait for, beside the flow of results and never in it. The waiting is stored with each
// failure, so any copy can take it up; a claim is renewed while its reader lives.
import { randomUUID } from 'node:crypto';
import type { Context } from '../../../libs/service/index.ts';
import type { Catalog } from '../catalog.ts';
import type { Collections, Errand } from '../store.ts';
import type { Readings } from '../triage.ts';
import type { LogReader } from './reader.ts';

const MAX_RUNNING = 128;
/** A server that hangs can fill only its own share. */
const MAX_RUNNING_PER_HOST = 32;
const MAX_RUNNING_IN_BACKGROUND = 2;
const CLAIM_MS = 6000;
const LOOK_AT_ONCE = 1000;

interface Parts extends Pick<Context, 'settings' | 'log' | 'signal'> {
  failures: Collections['failures'];
  catalog: Catalog;
  reader: LogReader;
  triage: (keys: string[], readings: Readings) => Promise<void>;
  /** A slot has come free. */
  wake: () => void;
}

interface Running {
  errand: Errand;
  keys: string[];
  claimedAt: number;
  done: Promise<void>;
}

export class Errands {
  readonly #running = new Map<string, Running>();

  constructor(private readonly parts: Parts) {}

  /** Renews the claims in hand, and starts what is due. It waits for no log. */
  async tick(): Promise<void> {
    for (const [claim, running] of this.#running) {
      if (Date.now() - running.claimedAt < CLAIM_MS / 3) continue;
      running.claimedAt = Date.now();
      await this.#update(running.keys, claim, { 'errand.dueAt': new Date(Date.now() + CLAIM_MS) });
    }
    await this.#startDue(false);
    await this.#startDue(true);
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#running.values()].map(({ done }) => done));
  }

  #count(counts: (errand: Errand) => boolean): number {
    return [...this.#running.values()].filter(({ errand }) => counts(errand)).length;
  }

  #isFull(host: string): boolean {
    return this.#count((errand) => errand.host === host) >= MAX_RUNNING_PER_HOST;
  }

  async #startDue(background: boolean): Promise<void> {
    const hasRoom = (): boolean =>
      this.#count((errand) => errand.background === background) <
      (background ? MAX_RUNNING_IN_BACKGROUND : MAX_RUNNING);
    if (!hasRoom()) return;
    const { failures } = this.parts;
    const due = { 'errand.background': background, 'errand.dueAt': { $lte: new Date() } };
    const fullHosts = [...new Set([...this.#running.values()].map(({ errand }) => errand.host))].filter(
      (host) => this.#isFull(host),
    );
    const waiting = await failures
      .find<{ _id: string; errand: Errand }>(
        { ...due, 'errand.host': { $nin: fullHosts } },
        { projection: { errand: 1 }, limit: LOOK_AT_ONCE },
      )
      .toArray();

    const groups = new Map<string, { errand: Errand; keys: string[] }>();
    for (const { _id, errand } of waiting) {
      const name = JSON.stringify([errand.urls, errand.attempts]);
      groups.set(name, { errand, keys: [...(groups.get(name)?.keys ?? []), _id] });
    }
    for (const { errand, keys } of groups.values()) {
      if (!hasRoom() || this.parts.signal.aborted) return;
      if (this.#isFull(errand.host)) continue;
      const claim = randomUUID();
      const claimed = { 'errand.claim': claim, 'errand.dueAt': new Date(Date.now() + CLAIM_MS) };
      if ((await failures.updateMany({ _id: { $in: keys }, ...due }, { $set: claimed })).modifiedCount === 0)
        continue;
      const done = this.#run(errand, keys, claim)
        .catch((error: unknown) =>
          this.parts.log.warn({ err: error }, 'Triage with a log failed, and will be tried again'),
        )
        .finally(() => {
          this.#running.delete(claim);
          this.parts.wake();
        });
      this.#running.set(claim, { errand, keys, claimedAt: Date.now(), done });
    }
  }

  async #run({ urls, attempts }: Errand, keys: string[], claim: string): Promise<void> {
    const { catalog, reader, settings, signal, triage } = this.parts;
    await catalog.refresh();
    const regexes = catalog.logRegexes;
    const byUrl = new Map(
      await Promise.all(urls.map(async (url) => [url, await reader.read(url, regexes)] as const)),
    );
    if (signal.aborted) return this.#update(keys, claim, { 'errand.claim': '', 'errand.dueAt': new Date() });
    const delay = settings.triageLogRetries[attempts];
    if (delay === undefined || [...byUrl.values()].every(({ hits, final }) => hits ?? final))
      return triage(keys, { byUrl, regexes });
    await this.#update(keys, claim, {
      'errand.claim': '',
      'errand.attempts': attempts + 1,
      'errand.dueAt': new Date(Date.now() + delay * 1000),
    });
  }

  async #update(keys: string[], claim: string, fields: Record<string, unknown>): Promise<void> {
    await this.parts.failures.updateMany({ _id: { $in: keys }, 'errand.claim': claim }, { $set: fields });
  }
}
