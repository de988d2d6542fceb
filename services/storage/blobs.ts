import type { Readable } from 'node:stream';

/** Both ends are included, as in HTTP. */
export interface ByteRange {
  start: number;
  end: number;
}

/** Where contents are kept, under ids that are written once and never used again. */
export interface Blobs {
  /** Returns when the content is durable. */
  write: (id: string, content: AsyncIterable<Buffer>) => Promise<void>;
  /** Undefined if there is no such blob. */
  read: (id: string, range?: ByteRange) => Promise<Readable | undefined>;
  /** Succeeds also if there is no such blob. */
  remove: (id: string) => Promise<void>;
}
