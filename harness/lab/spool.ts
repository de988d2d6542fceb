// Invariants:
// - A report is on disk before `add` returns, and stays until the lab controller has answered it.
// - Reports leave one at a time and in order, so a task's status never overtakes its results or logs.
// - A repeat is harmless: logs name their range, and results carry a key.
import { mkdirSync, rmSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { describeReply, type Reply } from '../http.ts';
import type { LabClient } from './client.ts';
import { Journal } from './journal.ts';

const CHUNK_BYTES = 1024 * 1024;
const PATIENCE_MS = 5000;
const LOOK_EVERY_MS = 50;

export interface Result {
  result: 'Pass' | 'Warn' | 'Fail' | 'Skip' | 'None';
  path: string;
  score?: string;
  message?: string;
}

interface LogReport {
  kind: 'log';
  task: string;
  /** The number that `add` gave to the result that owns this log. */
  result?: number;
  name: string;
  file: string;
  /** A live file keeps growing. Any other belongs to the spool, and is removed when sent. */
  live?: boolean;
}

export type Report =
  | LogReport
  | { kind: 'result'; task: string; result: Result }
  | { kind: 'status'; task: string; status: 'Running' | 'Completed' | 'Aborted'; message?: string }
  | { kind: 'describe'; task: string; name?: string; version?: string }
  | { kind: 'watchdog'; seconds: number }
  | { kind: 'sync'; state: string }
  | { kind: 'abort'; message: string };

interface Queued {
  number: number;
  at: number;
  report: Report;
}
interface Receipt {
  delivered: number;
  resultId?: string;
  sent?: [file: string, bytes: number];
}

export class Spool {
  /** Hears what the lab controller refused for good. */
  onRefusal: (report: Report, reply: Reply) => void = () => undefined;
  /** All but the logs, also from earlier boots: the recipe's progress is read from this. */
  readonly history: Report[] = [];
  readonly #journal: Journal<Queued | Receipt>;
  readonly #pending = new Map<number, Queued>();
  readonly #resultIds = new Map<number, string>();
  readonly #sent = new Map<string, number>();
  readonly #waitingLogs = new Set<string>();
  #last = 0;
  #files = 0;
  #lastReplyAt = 0;
  #delivery?: Promise<void>;

  constructor(
    private readonly lab: LabClient,
    private readonly folder: string,
    durable: boolean,
  ) {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    this.#journal = new Journal(join(folder, 'journal'), durable);
    for (const entry of this.#journal.entries.splice(0)) this.#apply(entry);
    this.#wake();
  }

  /** A name for a file that a log report will hand over. */
  newFile(): string {
    return join(this.folder, `${Date.now()}-${++this.#files}`);
  }

  add(report: Report): number {
    const live = report.kind === 'log' && report.live === true;
    if (report.kind === 'log') {
      if (this.#waitingLogs.has(report.file)) return this.#last;
      if (live) this.#waitingLogs.add(report.file);
      else this.#journal.secure(report.file);
    }
    const entry = { number: this.#last + 1, at: Date.now(), report };
    this.#journal.append(entry, { sync: !live });
    this.#apply(entry);
    this.#wake();
    return entry.number;
  }

  bytesSent(file: string): number {
    return this.#sent.get(file) ?? 0;
  }

  /** Notes that the lab controller has the start of a live log already. */
  markSent(file: string, bytes: number): void {
    this.#record({ delivered: 0, sent: [file, bytes] });
  }

  /** Waits until all is delivered, however long that takes. */
  async drain(): Promise<void> {
    while (this.#delivery) await this.#delivery;
  }

  /**
   * Waits for delivery while the lab controller answers, since the kernel may die at any moment after this.
   * It does not wait for one that is away or has been silent for a few seconds.
   */
  async settle(): Promise<void> {
    const goal = this.#last;
    while (this.#pending.has(goal) && !this.lab.away && performance.now() - this.#lastReplyAt < PATIENCE_MS) {
      await new Promise<void>((resolve) => {
        setTimeout(resolve, LOOK_EVERY_MS);
        void this.#delivery?.then(resolve);
      });
    }
  }

  #apply(entry: Queued | Receipt): void {
    if ('report' in entry) {
      this.#last = entry.number;
      this.#pending.set(entry.number, entry);
      if (entry.report.kind !== 'log') this.history.push(entry.report);
      return;
    }
    this.#pending.delete(entry.delivered);
    if (entry.resultId) this.#resultIds.set(entry.delivered, entry.resultId);
    if (entry.sent) this.#sent.set(...entry.sent);
  }

  #record(receipt: Receipt): void {
    // Beaker ignores the key, so a result's receipt must not be lost.
    this.#journal.append(receipt, { sync: receipt.resultId !== undefined });
    this.#apply(receipt);
  }

  #wake(): void {
    if (this.#delivery || this.#pending.size === 0) return;
    this.#lastReplyAt = performance.now();
    this.#delivery = this.#deliverAll();
  }

  async #deliverAll(): Promise<void> {
    // A Map's iterator also visits what is added on the way.
    for (const entry of this.#pending.values()) {
      const { number, report } = entry;
      const reply = await this.#deliver(entry);
      this.#lastReplyAt = performance.now();
      const resultId = /\/results\/([^/]+)\/?$/.exec(reply?.location ?? '')?.[1];
      this.#record({ delivered: number, ...(report.kind === 'result' && { resultId }) });
      if (report.kind === 'log' && !report.live) rmSync(report.file, { force: true });
      if (reply && reply.status >= 300) {
        console.error(`harness: the lab controller refused a ${report.kind}: ${describeReply(reply)}`);
        this.onRefusal(report, reply);
      }
    }
    this.#delivery = undefined;
  }

  #deliver({ number, at, report }: Queued): Promise<Reply | undefined> {
    switch (report.kind) {
      case 'log':
        return this.#deliverLog(report);
      case 'result':
        return this.lab.insist(`tasks/${report.task}/results/`, {
          form: { ...report.result },
          headers: { 'idempotency-key': `${at}-${number}` },
        });
      case 'status':
        return this.lab.insist(`tasks/${report.task}/status`, {
          form: { status: report.status, message: report.message },
        });
      case 'describe':
        return this.lab.insist(`tasks/${report.task}/`, {
          method: 'PATCH',
          form: { name: report.name, version: report.version },
        });
      case 'watchdog':
        return this.lab.insist('watchdog', { form: { seconds: String(report.seconds) } });
      case 'sync':
        return this.lab.insist('sync', { form: { state: report.state } });
      case 'abort':
        return this.lab.insist('status', { form: { status: 'Aborted', message: report.message } });
    }
  }

  async #deliverLog({ task, result, name, file, live }: LogReport): Promise<Reply | undefined> {
    this.#waitingLogs.delete(file);
    const resultId = result === undefined ? undefined : this.#resultIds.get(result);
    // The result was refused; under the task, its log could replace another of the same name.
    if (result !== undefined && resultId === undefined) return undefined;
    const owner = resultId ? `tasks/${task}/results/${resultId}` : `tasks/${task}`;
    const path = `${owner}/logs/${name.split('/').map(encodeURIComponent).join('/')}`;
    const handle = await open(file).catch(() => undefined);
    if (!handle) return undefined;
    try {
      const { size } = await handle.stat();
      if (size === 0 && !live) return await this.lab.insist(path, { method: 'PUT', body: Buffer.alloc(0) });
      for (let start = this.bytesSent(file); start < size; start += CHUNK_BYTES) {
        const body = Buffer.alloc(Math.min(CHUNK_BYTES, size - start));
        await handle.read(body, 0, body.length, start);
        const range = `bytes ${start}-${start + body.length - 1}/${live ? '*' : size}`;
        const headers = { 'content-type': 'text/plain', 'content-range': range };
        const reply = await this.lab.insist(path, { method: 'PUT', headers, body });
        if (reply.status >= 300) return reply;
        this.#lastReplyAt = performance.now();
        if (live) this.markSent(file, start + body.length);
      }
      return undefined;
    } finally {
      await handle.close();
    }
  }
}
