import { writeFileSync } from 'node:fs';
import { textOf } from './shell.ts';

const HEARTBEAT_MS = 10_000;

/** Counts a task's time down across reboots. It never reads the wall clock, which tests set. */
export class LocalWatchdog {
  #deadline = Infinity;
  #timer?: NodeJS.Timeout;

  constructor(
    private readonly file: string,
    private readonly onExpiry: () => void,
  ) {}

  /** The seconds that an earlier boot left. */
  get saved(): number | undefined {
    const seconds = Number(textOf(this.file));
    return Number.isFinite(seconds) ? seconds : undefined;
  }

  set(seconds: number): void {
    this.#deadline = performance.now() + seconds * 1000;
    this.#beat();
  }

  save(): void {
    if (this.#deadline === Infinity) return;
    try {
      writeFileSync(this.file, String(Math.max(0, this.#deadline - performance.now()) / 1000));
    } catch {
      // On a full disk the next boot starts the count again.
    }
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.save();
    this.#deadline = Infinity;
  }

  #beat(): void {
    clearTimeout(this.#timer);
    this.save();
    const left = this.#deadline - performance.now();
    this.#timer = setTimeout(
      left > HEARTBEAT_MS ? () => this.#beat() : this.onExpiry,
      Math.min(left, HEARTBEAT_MS),
    );
  }
}
