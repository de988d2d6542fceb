import { AsyncLocalStorage } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';

// One id follows a request through every event and call that it causes, and stands in each line that they log.
const storage = new AsyncLocalStorage<string>();

export const CORRELATION_HEADER = 'x-correlation-id';

export function currentCorrelation(): string | undefined {
  return storage.getStore();
}

/** Runs the work under the given id, or under a new one if that is missing or does not look like an id. */
export function withCorrelation<T>(id: unknown, work: () => T): T {
  return storage.run(typeof id === 'string' && /^[\w.:-]{1,100}$/.test(id) ? id : randomUUID(), work);
}
