import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pause } from '../../../libs/async/index.ts';
import type { Settings } from '../../../libs/config/index.ts';
import { messageOf } from '../../../libs/errors/index.ts';
import type { Power } from '../../../schemas/system-access.ts';
import { SystemBroken } from '../machines/machine.ts';
import { runProgram } from '../program.ts';
import { type PowerDriver, type Switching, TRY_MS } from './driver.ts';
import { ipmi } from './ipmi.ts';
import { redfish } from './redfish.ts';

const MAX_REASON_CHARACTERS = 300;

/** `ipmilan` and `ipmitool` are Beaker's names. */
const BUILT_IN = new Map(Object.entries({ ipmi, ipmilan: ipmi, ipmitool: ipmi, redfish }));

/** A Beaker power script takes no arguments, and finds everything in its environment. */
const script =
  (file: string): PowerDriver =>
  async ({ address = '', id = '', user = '', password = '' }, action, signal) => {
    const env = {
      PATH: process.env.PATH,
      power_address: address,
      power_id: id,
      power_user: user,
      power_pass: password,
      power_mode: action,
    };
    const { code, output } = await runProgram([file], { env, signal, timeoutMs: TRY_MS });
    if (code !== 0) throw new Error(output || `the script ended with status ${code ?? 'unknown'}`);
  };

/** Switches a system, trying several times. A script outranks the built-in driver of the same name. */
export async function switchPower(
  power: Power,
  action: Switching,
  { powerScriptsDir, powerTries }: Pick<Settings, 'powerScriptsDir' | 'powerTries'>,
  signal: AbortSignal,
): Promise<void> {
  const file = join(powerScriptsDir, power.type);
  const driver = existsSync(file) ? script(file) : BUILT_IN.get(power.type);
  if (!driver)
    throw new SystemBroken(`The power type "${power.type}" is not built in, and there is no script ${file}`);
  for (let tries = 1; ; tries++) {
    try {
      return await driver(power, action, signal);
    } catch (error) {
      signal.throwIfAborted();
      if (tries >= powerTries) {
        const reason = power.password
          ? messageOf(error).replaceAll(power.password, '********')
          : messageOf(error);
        throw new SystemBroken(
          `Power ${action} failed after ${tries} ${tries === 1 ? 'try' : 'tries'}: ${reason.slice(-MAX_REASON_CHARACTERS)}`,
        );
      }
    }
    // Spread out, because many systems may share one power strip.
    await pause(Math.min(2 ** tries, 60) * (250 + 250 * Math.random()), signal);
  }
}
