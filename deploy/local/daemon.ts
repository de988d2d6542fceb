import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pause } from '../../libs/async/index.ts';
import { messageOf } from '../../libs/errors/index.ts';
import { readRecord, writeRecord } from './files.ts';
import { endGroup, markOf, type ProcessMark } from './processes.ts';

const STOP_GRACE_MS = 20_000;
const START_TIMEOUT_MS = 180_000;
const RESTART_MS = 1000;

export interface Launch {
  command: string;
  args: string[];
  env?: Record<string, string>;
}

/**
 * A server in a process group of its own, so that Ctrl-C reaches it only through us, after the services have drained.
 * It outlives a supervisor that is killed, so its id is kept on disk for the next one.
 */
export class Daemon {
  readonly logFile: string;
  readonly #markFile: string;
  #state: 'starting' | 'kept' | 'stopped' = 'stopped';
  #child: ChildProcess | undefined;
  #exit: string | undefined;

  constructor(
    readonly name: string,
    folder: string,
    private readonly say: (line: string) => void,
  ) {
    this.logFile = join(folder, `${name}.log`);
    this.#markFile = join(folder, `${name}.pid.json`);
  }

  get mark(): ProcessMark | undefined {
    return readRecord(this.#markFile) as ProcessMark | undefined;
  }

  launch(launch: Launch): void {
    if (this.#state === 'stopped') this.#state = 'starting';
    this.#exit = undefined;
    const log = openSync(this.logFile, 'a', 0o600);
    const env = { PATH: process.env.PATH, LANG: 'C.UTF-8', ...launch.env };
    const child = spawn(launch.command, launch.args, {
      detached: true,
      stdio: ['ignore', log, log],
      env,
      cwd: '/',
    });
    closeSync(log);
    const mark = child.pid === undefined ? undefined : markOf(child.pid);
    if (mark) writeRecord(this.#markFile, mark);
    this.#child = child;
    child.unref();
    child.on('error', (error) => (this.#exit = messageOf(error)));
    child.on('exit', (code, signal) => {
      // The news of a death may come after its successor has been started.
      if (child !== this.#child) return;
      this.#exit = signal ?? `exit code ${code ?? '?'}`;
      if (this.#state !== 'kept') return;
      this.say(`${this.name} ended (${this.#exit}); starting it again`);
      setTimeout(() => {
        if (this.#state === 'kept') this.launch(launch);
      }, RESTART_MS).unref();
    });
  }

  /** Tries the probe until it passes. Fails with the end of the log if the server dies first. */
  async until(probe: () => Promise<unknown>, signal?: AbortSignal): Promise<void> {
    for (const deadline = Date.now() + START_TIMEOUT_MS; ; await pause(50)) {
      signal?.throwIfAborted();
      try {
        await probe();
        return;
      } catch (error) {
        if (this.#exit === undefined && Date.now() < deadline) continue;
        const tail = readFileSync(this.logFile, 'utf8').trimEnd().split('\n').slice(-12).join('\n');
        throw new Error(
          `${this.name} did not start (${this.#exit ?? messageOf(error)}). ${this.logFile} ends:\n${tail}`,
          { cause: error },
        );
      }
    }
  }

  /** From now on, it is started again whenever it ends. */
  keep(): void {
    this.#state = 'kept';
  }

  /** Ends it, also when an earlier supervisor started it. */
  async stop(): Promise<void> {
    this.#state = 'stopped';
    const { mark } = this;
    if (mark) await endGroup(mark, STOP_GRACE_MS);
    rmSync(this.#markFile, { force: true });
  }
}
