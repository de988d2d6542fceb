import { type ChildProcess, spawn } from 'node:child_process';
import { mkdir, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf } from '../errors/index.ts';

const KEPT_STDERR_BYTES = 64 * 1024;

export interface RunOptions {
  cwd?: string;
  env?: NodeJS.ProcessEnv;
  input?: Buffer | string;
  signal?: AbortSignal;
  /** Takes both output streams as they come, and then neither is kept. */
  onOutput?: (chunk: Buffer) => void;
  /** An open file, which the program sees as descriptor 3. */
  descriptor?: number;
}

export interface Ran {
  /** Null if a signal ended the program. */
  status: number | null;
  stdout: Buffer;
  stderr: string;
}

/** Waits for a child's end. An abort sends it `stopWith`, waits as well, and throws the signal's reason. */
export async function follow(
  child: ChildProcess,
  { signal, onOutput }: Pick<RunOptions, 'signal' | 'onOutput'>,
  stopWith: NodeJS.Signals,
): Promise<Ran> {
  const stdout: Buffer[] = [];
  let stderr = '';
  child.stdout?.on('data', onOutput ?? ((chunk: Buffer) => stdout.push(chunk)));
  child.stderr?.on(
    'data',
    onOutput ?? ((chunk: Buffer) => (stderr = (stderr + chunk.toString()).slice(-KEPT_STDERR_BYTES))),
  );

  const stop = (): void => {
    child.kill(stopWith);
    // Its own children may hold the pipes open.
    child.stdout?.destroy();
    child.stderr?.destroy();
  };
  if (signal?.aborted) stop();
  signal?.addEventListener('abort', stop);
  try {
    const status = await new Promise<number | null>((resolve, reject) =>
      child.on('close', resolve).on('error', reject),
    );
    signal?.throwIfAborted();
    return { status, stdout: Buffer.concat(stdout), stderr };
  } catch (error) {
    throw codeOf(error) === 'ENOENT' ? new Error(`the program "${child.spawnfile}" is not installed`) : error;
  } finally {
    signal?.removeEventListener('abort', stop);
  }
}

/** Runs a program without a shell. */
export function run([program = '', ...args]: readonly string[], options: RunOptions = {}): Promise<Ran> {
  const { cwd, env, input, descriptor } = options;
  const child = spawn(program, args, { cwd, env, stdio: ['pipe', 'pipe', 'pipe', descriptor ?? 'ignore'] });
  // A program that stops reading says why in its exit status.
  child.stdin?.on('error', () => undefined).end(input);
  return follow(child, options, 'SIGTERM');
}

/** As `run`, for a program that must succeed. */
export async function output(argv: readonly string[], options: RunOptions = {}): Promise<Buffer> {
  const { status, stdout, stderr } = await run(argv, options);
  if (status !== 0)
    throw new Error(`${argv[0] ?? ''} failed: ${stderr.trim() || `exit status ${String(status)}`}`);
  return stdout;
}

/** Holds a lock across processes. The kernel drops it with its holder, so a crash leaves nothing to clean. */
export async function withLock<T>(
  file: string,
  { signal, onWait }: { signal?: AbortSignal; onWait?: () => void },
  work: () => Promise<T>,
): Promise<T> {
  await mkdir(dirname(file), { recursive: true });
  const handle = await open(file, 'a');
  try {
    const options = { signal, descriptor: handle.fd };
    if ((await run(['flock', '--nonblock', '3'], options)).status !== 0) {
      onWait?.();
      await output(['flock', '3'], options);
    }
    return await work();
  } finally {
    await handle.close();
  }
}
