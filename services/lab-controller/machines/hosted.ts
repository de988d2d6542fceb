// A system that is a process on this host: its life is its power, and its output its console.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf } from '../../../libs/errors/index.ts';
import { type Sandbox, type Sandboxed, sandboxProblem, spawnSandboxed } from '../../../libs/sandbox/index.ts';
import { DIE_WITH_PARENT, killGroup } from '../program.ts';
import { labFault } from '../recipes/trouble.ts';
import type { Assignment, Console, Power, Sink } from './machine.ts';

const KEPT_ERROR_CHARACTERS = 500;

export interface Exit {
  /** Null after a signal. */
  code: number | null;
  /** The end of its standard error. */
  said: string;
}

interface Life {
  launch: () => Promise<Sandboxed> | Sandboxed;
  /** The process has ended by itself, and all its output has been passed on. Says whether to launch it again. */
  afterExit: (exit: Exit) => Promise<boolean>;
  /** Hears of a failure of either, once `on` has returned. */
  onFailure: (error: unknown) => Promise<unknown>;
}

export class HostedProcess implements Power, Console {
  #sink: Sink = () => Promise.resolve();
  #passing = Promise.resolve();
  #switch?: { off: AbortController; ended: Promise<unknown> };

  constructor(private readonly life: Life) {}

  async on(): Promise<void> {
    if (this.#switch) return;
    const off = new AbortController();
    const first = this.#launch(off.signal);
    const ended = first.then(
      (child) => this.#live(child, off.signal).catch(this.life.onFailure),
      () => undefined,
    );
    this.#switch = { off, ended: ended.finally(() => (this.#switch = undefined)) };
    await first;
  }

  async off(): Promise<void> {
    this.#switch?.off.abort();
    await this.#switch?.ended;
  }

  async #launch(off: AbortSignal): Promise<Sandboxed> {
    const child = await this.life.launch();
    if (child.pid === undefined) await once(child, 'spawn');
    const kill = (): void => killGroup(child);
    off.addEventListener('abort', kill);
    child.once('exit', () => {
      off.removeEventListener('abort', kill);
      // What it left behind would keep its output open.
      kill();
    });
    if (off.aborted) kill();
    return child;
  }

  async #live(first: Sandboxed, off: AbortSignal): Promise<void> {
    for (let child = first; ; child = await this.#launch(off)) {
      const [, said] = await Promise.all([
        this.#pass(child.stdout),
        this.#pass(child.stderr),
        once(child, 'close'),
      ]);
      if (off.aborted || !(await this.life.afterExit({ code: child.exitCode, said: said.trim() }))) return;
    }
  }

  async #pass(output: Readable): Promise<string> {
    let last = '';
    for await (const bytes of output as AsyncIterable<Buffer>) {
      last = (last + bytes.subarray(-KEPT_ERROR_CHARACTERS).toString()).slice(-KEPT_ERROR_CHARACTERS);
      await (this.#passing = this.#passing.then(() => this.#sink(bytes)));
    }
    return last;
  }

  open(sink: Sink): Promise<undefined> {
    this.#sink = sink;
    return Promise.resolve(undefined);
  }

  async flush(): Promise<void> {
    // A second round takes what waited in the pipe behind the piece in hand.
    for (let round = 0; round < 2; round++) {
      await nextTurn();
      await this.#passing;
    }
  }

  close(): Promise<void> {
    return this.flush();
  }
}

/** Like a sandbox, it leads a process group of its own and ends with the lab controller. */
export function spawnPlain(
  command: readonly string[],
  options: { env?: NodeJS.ProcessEnv; cwd?: string } = {},
): Sandboxed {
  const { env = { PATH: process.env.PATH }, cwd } = options;
  return spawn('setpriv', [...DIE_WITH_PARENT, ...command], {
    env,
    cwd,
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
}

/** Says whether other people's code goes into a sandbox. It throws if none can be made and the operator insists on one. */
export async function useSandbox(unsandboxed: boolean): Promise<boolean> {
  const problem = await sandboxProblem();
  if (problem === undefined || unsandboxed) return problem === undefined;
  throw new Error(
    `${problem}. Mend that, or set RETORT_UNSANDBOXED=true to run tasks with all of Retort's rights.`,
  );
}

export function confined(
  { lab }: Assignment,
  sandbox: Omit<Sandbox, 'network' | 'hidden'>,
  command: readonly string[],
): Sandboxed {
  return spawnSandboxed({ ...sandbox, network: true, hidden: [lab.context.settings.dataDir] }, command);
}

export const blameLab =
  ({ decide }: Assignment) =>
  (error: unknown): Promise<unknown> =>
    decide((run, now) => labFault(run, messageOf(error), now));
