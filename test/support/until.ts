import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../libs/errors/index.ts';

type Nothing = false | null | undefined;

/** Asks until the probe returns something truthy without throwing, and returns that. */
export async function until<T>(
  what: string,
  probe: () => T | Nothing | Promise<T | Nothing>,
  timeoutMs = 60_000,
): Promise<T> {
  const deadline = Date.now() + timeoutMs;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 250)) {
    let reason = '';
    try {
      const value = await probe();
      if (value) return value;
    } catch (error) {
      reason = `: ${messageOf(error)}`;
    }
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}${reason}`);
    await sleep(pause);
  }
}
