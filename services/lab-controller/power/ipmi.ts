import type { Power } from '../../../schemas/system-access.ts';
import { runProgram } from '../program.ts';
import { confirm, type PowerDriver, TRY_MS } from './driver.ts';

/** The password goes in the environment, where other users cannot read it. */
export function ipmitool(
  { address, user, password = '', cipher }: Power,
  ...command: string[]
): { argv: [string, ...string[]]; env: NodeJS.ProcessEnv } {
  if (!address) throw new Error('the power settings have no address');
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(address) ?? [];
  const options = { '-H': bracketed ?? plain ?? address, '-p': port, '-U': user, '-C': cipher?.toString() };
  const given = Object.entries(options).flatMap(([name, value]) => (value ? [name, value] : []));
  return {
    argv: ['ipmitool', '-I', 'lanplus', ...given, '-E', ...command],
    env: { PATH: process.env.PATH, IPMI_PASSWORD: password },
  };
}

export const ipmi: PowerDriver = async (power, action, signal) => {
  const chassis = async (word: string): Promise<string> => {
    const { argv, env } = ipmitool(power, 'chassis', 'power', word);
    const { code, output } = await runProgram(argv, { env, signal, timeoutMs: TRY_MS });
    if (code !== 0) throw new Error(output);
    return output;
  };
  if (action === 'interrupt') return void (await chassis('diag'));
  const isOn = async (): Promise<boolean> => /Power is on/.test(await chassis('status'));
  // Some controllers refuse to enter the state that they are in.
  if ((await isOn()) === (action === 'on')) return;
  await chassis(action);
  await confirm(action, isOn, signal);
};
