import { InputError, isUnavailable, Problem, Unavailable } from '../../libs/errors/index.ts';
import type { Allocator } from './queue/allocator.ts';
import { Step } from './step.ts';

/**
 * The active copy's state. All changes pass through here, one step at a time: decide in memory, then write in one
 * transaction.
 *
 * If a write fails, memory is ahead of the store. It is not repaired: the desk closes, and a new one is loaded.
 */
export class Desk {
  #last: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(
    readonly allocator: Allocator,
    private readonly commit: (step: Step) => Promise<void>,
  ) {}

  get closed(): boolean {
    return this.#closed;
  }

  /** Waits for the step in progress. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#last;
  }

  step<T>(work: (step: Step) => T | Promise<T>): Promise<T> {
    const result = this.#last.then(() => this.#run(work));
    this.#last = result.catch(() => undefined);
    return result;
  }

  async #run<T>(work: (step: Step) => T | Promise<T>): Promise<T> {
    if (this.#closed) throw new Unavailable('The active scheduler is changing; try again in a moment.');
    const step = new Step(this.allocator);
    try {
      const result = await work(step);
      if (!step.isEmpty) await this.commit(step);
      return result;
    } catch (error) {
      const foreseen = error instanceof Problem || error instanceof InputError || isUnavailable(error);
      if (!foreseen || !step.isEmpty) this.#closed = true;
      throw error;
    }
  }
}
