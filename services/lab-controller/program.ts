import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { endsWithin } from '../../libs/async/index.ts';
import { codeOf } from '../../libs/errors/index.ts';

const KEPT_CHARACTERS = 2000;
/** A daemon that the program started may hold its output open for ever. */
const OUTPUT_GRACE_MS = 200;

/** The options of `setpriv` for a program that must not outlive a killed lab controller. */
export const DIE_WITH_PARENT = ['--pdeathsig', 'KILL', '--'];

interface ProgramOptions {
  env: NodeJS.ProcessEnv;
  input?: string;
  timeoutMs: number;
  signal?: AbortSignal;
}

export function killGroup({ pid }: { pid?: number }): void {
  try {
    if (pid !== undefined) process.kill(-pid, 'SIGKILL');
  } catch {
    // It has ended already.
  }
}

/** Runs a helper to its end, and gives the last of what it printed. The code is null if it ran out of time. */
export async function runProgram(
  [program, ...args]: readonly [string, ...string[]],
  options: ProgramOptions,
): Promise<{ code: number | null; output: string }> {
  const { env, input, timeoutMs, signal } = options;
  signal?.throwIfAborted();
  const child = spawn(program, args, { env, detached: true });
  let output = '';
  const keep = (text: string): void => void (output = (output + text).slice(-KEPT_CHARACTERS));
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', keep);
  child.stdin.on('error', () => undefined).end(input);
  const closed = new Promise((resolve) => child.once('close', resolve));

  const kill = (): void => killGroup(child);
  const timer = setTimeout(() => {
    keep(` (no end after ${timeoutMs / 1000} s)`);
    kill();
  }, timeoutMs);
  signal?.addEventListener('abort', kill);
  try {
    await once(child, 'exit');
    await endsWithin(OUTPUT_GRACE_MS, closed);
  } catch (error) {
    throw new Error(`${program} cannot be run (${codeOf(error) ?? 'unknown'})`, { cause: error });
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', kill);
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
  }
  signal?.throwIfAborted();
  return { code: child.exitCode, output: output.trim() };
}
