import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { codeOf, InputError, messageOf } from '../libs/errors/index.ts';

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'this is a folder, not a file',
  EACCES: 'you may not read this file',
};

/** Reads a file (`-` is standard input) and parses it; every fault gets the file's name. */
export async function readInput<T>(file: string, parse: (bytes: Buffer) => T | Promise<T>): Promise<T> {
  const bytes = await (file === '-' ? buffer(process.stdin) : readFile(file)).catch((error: unknown) => {
    throw new InputError({ file, message: REASONS[codeOf(error) ?? ''] ?? messageOf(error) });
  });
  try {
    return await parse(bytes);
  } catch (error) {
    throw error instanceof InputError ? error.inFile(file === '-' ? 'standard input' : file) : error;
  }
}
