// The "newc" archives that Linux unpacks: Documentation/driver-api/early-userspace/buffer-format.rst.
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { posix } from 'node:path';

/** A file of the guest, from text or from a file of the host. Every one is executable. */
export type GuestFile = { path: string } & ({ text: string } | { source: string });

const FOLDER = 0o040755;
const FILE = 0o100755;
const READ_BYTES = 1024 * 1024;

export const padding = (length: number): Buffer => Buffer.alloc(-length & 3);

function header(path: string, mode: number, size: number): Buffer {
  const name = Buffer.from(`${path.replace(/^\//, '')}\0`);
  // inode, mode, uid, gid, links, mtime, size, two devices' major and minor, name size, checksum
  const fields = [0, mode, 0, 0, 1, 0, size, 0, 0, 0, 0, name.length, 0];
  const head = Buffer.from(`070701${fields.map((field) => field.toString(16).padStart(8, '0')).join('')}`);
  return Buffer.concat([head, name, padding(head.length + name.length)]);
}

function foldersAbove(path: string): string[] {
  const parent = posix.dirname(path);
  return parent === '/' ? [] : [...foldersAbove(parent), parent];
}

export async function* cpio(files: readonly GuestFile[]): AsyncGenerator<Buffer> {
  for (const folder of new Set(files.flatMap(({ path }) => foldersAbove(path))))
    yield header(folder, FOLDER, 0);
  for (const file of files) {
    const size = 'text' in file ? Buffer.byteLength(file.text) : (await stat(file.source)).size;
    yield header(file.path, FILE, size);
    yield* 'text' in file
      ? [Buffer.from(file.text)]
      : createReadStream(file.source, { highWaterMark: READ_BYTES });
    yield padding(size);
  }
  yield header('TRAILER!!!', 0, 0);
}
