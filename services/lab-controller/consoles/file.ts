import { open, stat } from 'node:fs/promises';
import { type Loop, repeat } from '../../../libs/async/index.ts';
import type { Console, Sink } from '../machines/machine.ts';

const LOOK_EVERY_MS = 500;
const PIECE_BYTES = 256 * 1024;

/** Follows the log that a console server writes. The file may appear late, be emptied, or be rotated. */
export class FileConsole implements Console {
  readonly #closing = new AbortController();
  #sink?: Sink;
  #position = 0;
  #inode?: number;
  #reading = Promise.resolve();
  #loop?: Loop;

  constructor(private readonly path: string) {}

  async open(sink: Sink, from?: number): Promise<number> {
    const file = await stat(this.path).catch(() => undefined);
    this.#sink = sink;
    this.#inode = file?.ino;
    // Past the end means that the file has changed, and then its text could be anybody's.
    this.#position = Math.min(from ?? Infinity, file?.size ?? 0);
    this.#loop = repeat(LOOK_EVERY_MS, this.#closing.signal, () => this.flush());
    return this.#position;
  }

  flush(): Promise<void> {
    // A file that cannot be read now is tried again.
    return (this.#reading = this.#reading.then(() => this.#read()).catch(() => undefined));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await this.#loop?.ended;
    await this.flush();
    this.#sink = undefined;
  }

  async #read(): Promise<void> {
    if (!this.#sink) return;
    const file = await open(this.path);
    try {
      const { size, ino } = await file.stat();
      if (ino !== this.#inode || size < this.#position) [this.#inode, this.#position] = [ino, 0];
      while (this.#position < size) {
        const length = Math.min(PIECE_BYTES, size - this.#position);
        const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, this.#position);
        if (bytesRead === 0) return;
        this.#position += bytesRead;
        await this.#sink(buffer.subarray(0, bytesRead));
      }
    } finally {
      await file.close();
    }
  }
}
