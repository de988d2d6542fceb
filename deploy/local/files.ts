import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { codeOf, messageOf } from '../../libs/errors/index.ts';

/** Writes a file that only its owner can read, whole or not at all. */
export function writePrivate(path: string, text: string): void {
  writeFileSync(`${path}.partial`, text, { mode: 0o600, flush: true });
  renameSync(`${path}.partial`, path);
}

export function writeRecord(path: string, record: object): void {
  writePrivate(path, `${JSON.stringify(record, null, 2)}\n`);
}

/** Reads back what `writeRecord` wrote, if it is there. */
export function readRecord(path: string): unknown {
  try {
    return JSON.parse(readFileSync(path, 'utf8'));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw new Error(`Cannot read ${path}: ${messageOf(error)}`, { cause: error });
  }
}
