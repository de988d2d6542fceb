import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, InputError, messageOf } from '../../libs/errors/index.ts';
import { type Part, spooledParts, wholePart } from '../../libs/kcidb/parts.ts';
import { receive } from '../../libs/kcidb/receive.ts';

/** The named files, and the JSON files in the named folders. With no name, standard input. */
export async function filesIn(names: string[]): Promise<string[]> {
  const lists = await Promise.all(
    names.map(async (name) => {
      if (!(await stat(name).catch(() => undefined))?.isDirectory()) return [name];
      const files = (await readdir(name)).filter((file) => /\.json(\.gz)?$/i.test(file));
      if (files.length === 0)
        throw new InputError({ file: name, message: 'this folder has no .json or .json.gz file' });
      return files.sort().map((file) => join(name, file));
    }),
  );
  return names.length === 0 ? ['-'] : lists.flat();
}

export const nameOf = (file: string): string => (file === '-' ? 'standard input' : file);

export async function* chunksOf(file: string): AsyncGenerator<Buffer> {
  try {
    yield* (
      file === '-' ? process.stdin : createReadStream(file, { highWaterMark: 1024 * 1024 })
    ) as AsyncIterable<Buffer>;
  } catch (error) {
    throw new InputError(codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error));
  }
}

/** Reads a file of any size the way that the warehouse would. */
export async function* partsOf(file: string): AsyncGenerator<Part> {
  const received = await receive(chunksOf(file));
  if (!('file' in received)) {
    yield wholePart(received);
    return;
  }
  try {
    yield* spooledParts(received);
  } finally {
    await received.file.close();
  }
}
