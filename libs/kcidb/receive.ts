// Takes in a document as a stream: a small one into memory, a large one into a file.
import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, InputError, messageOf } from '../errors/index.ts';
import { type Member, Outliner } from './outline.ts';

/** Up to this size, a document is parsed and stored in one go. */
export const WHOLE_BYTES = 2 * 1024 * 1024;
const PART_BYTES = 1024 * 1024;
const PART_OBJECTS = 2000;

/** UTF-8 without a byte-order mark, in a file that has no name, so that a crash leaves nothing. Close it after use. */
export interface Spooled {
  file: FileHandle;
  members: Member[];
  size: number;
}
export type Received = Spooled | { bytes: Buffer; charset: string | undefined; size: number };

type Chunks = AsyncIterableIterator<Buffer>;

/** Reads until the source ends or has given more than a small document. */
async function head(
  source: Chunks,
  onHolding?: (bytes: number) => void,
): Promise<{ bytes: Buffer; ended: boolean }> {
  const chunks: Buffer[] = [];
  let size = 0;
  while (size <= WHOLE_BYTES) {
    const next = await source.next();
    if (next.done) break;
    onHolding?.(next.value.length);
    chunks.push(next.value);
    size += next.value.length;
  }
  return {
    bytes: chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks),
    ended: size <= WHOLE_BYTES,
  };
}

async function* joined(first: Buffer, rest: Chunks): Chunks {
  yield first;
  yield* rest;
}

const isGzip = ([first, second]: Buffer): boolean => first === 0x1f && second === 0x8b;

async function* gunzipped(source: Chunks): Chunks {
  try {
    yield* pipeline(
      source,
      createGunzip({ chunkSize: 256 * 1024 }),
      () => undefined,
    ) as AsyncIterable<Buffer>;
  } catch (error) {
    throw codeOf(error)?.startsWith('Z_')
      ? new InputError(`the gzip data is damaged: ${messageOf(error)}`)
      : error;
  }
}

/** A document begins with ASCII, so its first two bytes tell UTF-16 with or without a mark. */
function encodingOf([first, second]: Buffer, charset = 'utf-8'): string | undefined {
  if (first === 0xff || second === 0) return 'utf-16le';
  if (first === 0xfe || first === 0) return 'utf-16be';
  if (first === 0xef) return 'utf-8';
  return /^utf-?(8|16)/i.test(charset) ? undefined : charset;
}

async function* asUtf8(source: Chunks, encoding: string): Chunks {
  try {
    const decoder = new TextDecoder(encoding, { fatal: true });
    for await (const chunk of source) yield Buffer.from(decoder.decode(chunk, { stream: true }));
    decoder.decode();
  } catch (error) {
    if (!codeOf(error)?.startsWith('ERR_ENCODING')) throw error;
    throw new InputError(`this cannot be read as ${encoding.toUpperCase()}; save the file as UTF-8`);
  }
}

async function spool(source: Chunks, count: (size: number) => void): Promise<Spooled> {
  const path = join(tmpdir(), `retort-kcidb-${randomUUID()}`);
  const file = await open(path, 'wx+', 0o600);
  try {
    await unlink(path);
    const outliner = new Outliner(PART_BYTES, PART_OBJECTS);
    let size = 0;
    for await (const chunk of source) {
      count((size += chunk.length));
      outliner.write(chunk);
      await file.appendFile(chunk);
    }
    return { file, members: outliner.end(), size };
  } catch (error) {
    await file.close();
    throw error;
  }
}

interface Receiving {
  charset?: string;
  /** Hears of each chunk that is kept in memory, and may throw to refuse the document. */
  onHolding?: (bytes: number) => void;
  /** Hears the size so far of a document that goes to a file, and may throw to refuse it. */
  onSpooling?: (size: number) => void;
}

/** Gzip is told by its first bytes, whatever a header or a file's name says. */
export async function receive(
  sent: Chunks | Buffer,
  { charset, onHolding, onSpooling }: Receiving = {},
): Promise<Received> {
  const inHand = Buffer.isBuffer(sent);
  if (inHand && sent.length <= WHOLE_BYTES && !isGzip(sent))
    return { bytes: sent, charset, size: sent.length };
  let source = inHand ? (Readable.from([sent]).iterator() as Chunks) : sent;
  let { bytes, ended } = await head(source, onHolding);
  if (isGzip(bytes)) {
    source = gunzipped(joined(bytes, source));
    ({ bytes, ended } = await head(source, onHolding));
  }
  if (ended) return { bytes, charset, size: bytes.length };
  const encoding = encodingOf(bytes, charset);
  const whole = joined(bytes, source);
  return spool(encoding ? asUtf8(whole, encoding) : whole, onSpooling ?? (() => undefined));
}
