import { spawn, spawnSync } from 'node:child_process';
import { closeSync, constants, openSync, readSync, rmSync } from 'node:fs';
import { Socket } from 'node:net';
import { constants as os } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Environment } from './shell.ts';

const TIME_TO_DIE_MS = 5000;
const LOOK_EVERY_MS = 20;
const LARGEST_PIPE_BYTES = 1024 * 1024;

export interface Exit {
  /** As a shell gives it: 128 and the number, after a signal. */
  code: number;
  signal?: NodeJS.Signals;
}

/**
 * Where children write. It is a real pipe, because `echo >/dev/stderr` fails on the sockets that Node gives
 * children, and would empty a file.
 */
export class Output {
  readonly fd?: number;
  readonly #readFd?: number;

  constructor(
    fifo: string,
    readonly write: (data: Uint8Array) => void,
  ) {
    rmSync(fifo, { force: true });
    if (spawnSync('mkfifo', ['-m', '666', fifo]).status !== 0) return;
    this.#readFd = openSync(fifo, constants.O_RDONLY | constants.O_NONBLOCK);
    this.fd = openSync(fifo, constants.O_WRONLY);
    rmSync(fifo);
    // It stays open while a daemon that the task left behind can write, and closes by itself after that.
    new Socket({ fd: this.#readFd, readable: true, writable: false }).on('data', write).unref();
  }

  /** Takes what is in the pipe now, without waiting for its writers to end. */
  drain(): void {
    if (this.#readFd === undefined) return;
    const data = Buffer.allocUnsafe(LARGEST_PIPE_BYTES);
    try {
      this.write(data.subarray(0, readSync(this.#readFd, data)));
    } catch {
      // EAGAIN: it is empty.
    }
  }

  close(): void {
    this.drain();
    if (this.fd !== undefined) closeSync(this.fd);
  }
}

function signalGroup(leader: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(-leader, signal);
  } catch {
    return false;
  }
}

/** Groups that still run, or that have left a daemon behind for later tasks. */
const livingGroups = new Set<number>();

export function killLeftovers(): void {
  for (const leader of livingGroups) signalGroup(leader, 'SIGKILL');
}

interface Launch {
  cwd: string;
  env: Environment;
  output: Output;
  /** Ends the program and everything in its process group. */
  signal: AbortSignal;
}

export async function execute([program = '', ...args]: string[], launch: Launch): Promise<Exit> {
  const { cwd, env, output, signal } = launch;
  if (signal.aborted) return { code: 128 + os.signals.SIGTERM, signal: 'SIGTERM' };
  const sink = output.fd ?? 'pipe';
  const child = spawn(program, args, { cwd, env, detached: true, stdio: ['ignore', sink, sink] });
  child.stdout?.on('data', output.write);
  child.stderr?.on('data', output.write);
  const { pid } = child;
  if (pid !== undefined) livingGroups.add(pid);

  let ended = false;
  const exit = new Promise<Exit>((resolve) => {
    child.on('error', (error) => {
      output.write(Buffer.from(`cannot run ${program}: ${error.message}\n`));
      resolve({ code: 127 });
    });
    child.on('exit', (code, by) =>
      resolve(by ? { code: 128 + os.signals[by], signal: by } : { code: code ?? 1 }),
    );
  }).finally(() => (ended = true));

  const kill = async (): Promise<void> => {
    if (pid === undefined) return;
    signalGroup(pid, 'SIGTERM');
    for (let waited = 0; waited < TIME_TO_DIE_MS && !ended; waited += LOOK_EVERY_MS)
      await sleep(LOOK_EVERY_MS);
    signalGroup(pid, 'SIGKILL');
  };
  let onAbort = (): void => undefined;
  // A process that is stuck in the kernel never exits, so being killed does not wait for that.
  const killed = new Promise<Exit>((resolve) => {
    onAbort = () => resolve(kill().then(() => ({ code: 128 + os.signals.SIGKILL, signal: 'SIGKILL' })));
  });
  signal.addEventListener('abort', onAbort);
  const outcome = await Promise.race([exit, killed]);
  signal.removeEventListener('abort', onAbort);
  if (launch.signal.aborted) await killed;
  for (const leader of livingGroups) if (!signalGroup(leader, 0)) livingGroups.delete(leader);
  output.drain();
  return outcome;
}
