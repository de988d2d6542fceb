// Offsets are from PKWARE's APPNOTE, section 4.3. General zip libraries drop the modes, which tasks need.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { inflateRawSync } from 'node:zlib';
import { innerPath } from './source.ts';

const END_OF_DIRECTORY = Buffer.from('504b0506', 'hex');
const DIRECTORY_ENTRY = 0x02014b50;
const [STORED, DEFLATED] = [0, 8];
const [FILE_TYPE, SYMLINK] = [0o170000, 0o120000];

function* entriesOf(zip: Buffer): Generator<{ name: string; mode: number; content: Buffer }> {
  const end = zip.lastIndexOf(END_OF_DIRECTORY);
  if (end === -1) throw new Error('its end is missing');
  let at = zip.readUInt32LE(end + 16);
  if (at === 0xffffffff) throw new Error('zip files of 4 GiB or more are not read');
  while (zip.readUInt32LE(at) === DIRECTORY_ENTRY) {
    const method = zip.readUInt16LE(at + 10);
    const nameEnd = at + 46 + zip.readUInt16LE(at + 28);
    const name = zip.toString('utf8', at + 46, nameEnd);
    if (method !== STORED && method !== DEFLATED) throw new Error(`${name} has compression method ${method}`);
    const header = zip.readUInt32LE(at + 42);
    const start = header + 30 + zip.readUInt16LE(header + 26) + zip.readUInt16LE(header + 28);
    const data = zip.subarray(start, start + zip.readUInt32LE(at + 20));
    yield { name, mode: zip.readUInt16LE(at + 40), content: method === STORED ? data : inflateRawSync(data) };
    at = nameEnd + zip.readUInt16LE(at + 30) + zip.readUInt16LE(at + 32);
  }
}

export function unzip(file: string, into: string): void {
  const links: [target: string, path: string][] = [];
  for (const { name, mode, content } of entriesOf(readFileSync(file))) {
    const path = join(into, innerPath(name));
    mkdirSync(name.endsWith('/') ? path : dirname(path), { recursive: true });
    if ((mode & FILE_TYPE) === SYMLINK) links.push([content.toString(), path]);
    else if (!name.endsWith('/')) writeFileSync(path, content, { mode: mode & 0o777 || 0o644 });
  }
  // Links come last, so that nothing is written through one.
  for (const [target, path] of links) symlinkSync(target, path);
}
