import { spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { codeOf } from '../../libs/errors/index.ts';

const KEPT_ERROR_LENGTH = 2000;

interface Options {
  env?: NodeJS.ProcessEnv;
  input?: string | Readable;
  onOutput?: (data: Buffer) => void;
  /** Sends SIGTERM. */
  signal?: AbortSignal;
}

export interface Ended {
  code: number | null;
  /** The end of its standard error. */
  errors: string;
}

/** Runs a program to its end. */
export function runChild(
  [program = '', ...args]: string[],
  { env, input, onOutput, signal }: Options,
): Promise<Ended> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, { env, signal });
    let errors = '';
    child.stdout.on('data', (data: Buffer) => onOutput?.(data));
    child.stderr.on(
      'data',
      (data: Buffer) => (errors = (errors + data.toString()).slice(-KEPT_ERROR_LENGTH)),
    );
    child.stdin.on('error', () => undefined);
    if (typeof input === 'object') input.pipe(child.stdin);
    else child.stdin.end(input);
    child.on('close', (code) => resolve({ code, errors: errors.trim() }));
    child.on('error', (error) => {
      if (!signal?.aborted)
        reject(codeOf(error) === 'ENOENT' ? new Error(`${program} is not installed`) : error);
    });
  });
}
