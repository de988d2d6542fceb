import { pause } from '../../../libs/async/index.ts';
import type { Power } from '../../../schemas/system-access.ts';

export type Switching = 'on' | 'off' | 'interrupt';

/** One try. It returns when the system is in that state, also if it was before, and else throws the reason. */
export type PowerDriver = (power: Power, action: Switching, signal: AbortSignal) => Promise<void>;

export const TRY_MS = 300_000;
const CONFIRM_MS = 60_000;
const LOOK_EVERY_MS = 500;

/** A management controller accepts a command before it has acted on it. */
export async function confirm(
  action: 'on' | 'off',
  isOn: () => Promise<boolean>,
  signal: AbortSignal,
): Promise<void> {
  const deadline = Date.now() + CONFIRM_MS;
  while ((await isOn()) !== (action === 'on')) {
    if (Date.now() > deadline) throw new Error(`the power is still not ${action}`);
    await pause(LOOK_EVERY_MS, signal);
  }
}
