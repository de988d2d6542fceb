import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { builtFile } from '../../libs/paths/index.ts';

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Started {
  child: ChildProcessWithoutNullStreams;
  /** What it has printed so far. */
  output: Outcome;
  ended: Promise<Outcome>;
}

interface Options {
  env?: Record<string, string | undefined>;
  cwd?: string;
  input?: string | Buffer;
}

/** Starts the built `retort` command, with none of this user's own settings. */
export function startCommand(args: readonly string[], { env, cwd, input }: Options = {}): Started {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^RETORT_(?!TEST_|MONGOD_DOWNLOAD)/.test(name),
  );
  const child = spawn(process.execPath, [builtFile('cli/main.js'), ...args], {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
  });
  const output: Outcome = { code: null, stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
  child.stdin.on('error', () => undefined).end(input);
  return {
    child,
    output,
    ended: new Promise((resolve) => child.on('close', (code) => resolve(Object.assign(output, { code })))),
  };
}

/** Runs `retort` to its end. With `at`, it talks to that instance. */
export function runCommand(
  args: readonly string[],
  options: Options & { at?: { url: string; token: string } } = {},
): Promise<Outcome> {
  const env = { RETORT_URL: options.at?.url, RETORT_TOKEN: options.at?.token, ...options.env };
  return startCommand(args, { ...options, env }).ended;
}
