import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../libs/errors/index.ts';
import { parseDuration } from '../../libs/task-metadata/index.ts';
import { pauseAfter } from '../sync/pace.ts';
import { scoped } from '../sync/progress.ts';
import { type Arguments, parseArguments, UsageError } from './arguments.ts';
import { call, locate } from './client.ts';

const OPTIONS = { state: ['-s', '--state'], order: ['-t', '--testorder'], unused: ['-r', '-R', '-m'] };

function orderOf(args: Arguments, calledAs: string): number | undefined {
  if (calledAs.includes('recipe')) return undefined;
  const order = args.get('order') ?? process.env.TASKORDER ?? '0';
  if (!/^\d+$/.test(order)) throw new UsageError(`"${order}" is not a task order`);
  return Number(order);
}

export async function syncSet(argv: string[], calledAs: string): Promise<void> {
  const args = parseArguments(argv, { values: OPTIONS });
  const state = args.get('state');
  if (!state) throw new UsageError('a state is needed');
  await call(`${locate().recipe}/sync`, { form: { state: scoped(state, orderOf(args, calledAs)) } });
}

export async function syncBlock(argv: string[], calledAs: string): Promise<void> {
  const args = parseArguments(argv, {
    values: { ...OPTIONS, timeout: ['--timeout'], retry: ['--retry'] },
    flags: { any: ['--any'] },
  });
  const states = args.all('state');
  const hosts = args.words.flatMap((word) => word.split(/\s+/)).filter(Boolean);
  if (states.length === 0 || hosts.length === 0) throw new UsageError('a state and a host are needed');
  const millisecondsOf = (option: string): number => {
    const time = args.get(option);
    return time === undefined ? Infinity : parseDuration(time) * 1000;
  };
  const deadline = performance.now() + millisecondsOf('timeout');
  const longestPause = millisecondsOf('retry') || Infinity;
  const form = {
    state: states,
    host: hosts,
    any: args.get('any'),
    order: orderOf(args, calledAs)?.toString(),
  };

  for (let looks = 0; ; looks++) {
    const { status, body } = await call(`${locate().recipe}/sync/look`, { form });
    if (status === 200) return;
    const left = deadline - performance.now();
    if (left <= 0) throw new InputError(`${body.toString()} did not reach ${states.join(' or ')} in time`);
    await sleep(Math.min(pauseAfter(looks), longestPause, left));
  }
}
