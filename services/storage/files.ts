import { createHash, randomBytes } from 'node:crypto';
import type { Model } from 'mongoose';
import { hasScope, type Principal } from '../../libs/auth/index.ts';
import { Problem } from '../../libs/errors/index.ts';
import { describeSize } from '../../libs/http/body.ts';
import type { Store } from '../../libs/store/index.ts';
import type { Blobs } from './blobs.ts';
import { type Expiry, under } from './paths.ts';
import type { FileRecord, LooseBlob } from './store.ts';

const LONGEST_UPLOAD_MS = 24 * 3600_000;
/** A download or a backup that has read the old record may still want the old content. */
const REPLACED_GRACE_MS = 3600_000;
const SWEEP_BATCH = 500;
/** The lab controllers and the builder write here. */
const RESERVED_PREFIXES = ['logs/', 'pipelines/'];

export type Content = Pick<FileRecord, 'blob' | 'size' | 'sha256'>;

function refuseOthers(path: string, file: FileRecord | null, caller: Principal): void {
  if (hasScope(caller, 'admin')) return;
  if (RESERVED_PREFIXES.some((prefix) => path.startsWith(prefix)))
    throw new Problem(403, `${path} is in a folder of Retort's own.`);
  if (file && file.owner !== caller.user) throw new Problem(403, `${path} belongs to ${file.owner}.`);
}

/**
 * Paths and their contents.
 * - A path names its new content only when that is whole, so a broken upload changes nothing.
 * - Every blob is named by a file or by a loose record, so a crash leaves none behind for good.
 */
export class Files {
  constructor(
    private readonly store: Store,
    readonly records: Model<FileRecord>,
    private readonly loose: Model<LooseBlob>,
    readonly blobs: Blobs,
    readonly maxBytes: number,
  ) {}

  tooLarge(): Problem {
    return new Problem(413, `The file is larger than the limit of ${describeSize(this.maxBytes)}.`);
  }

  /** Refuses before the content is sent, where it can. */
  async mayWrite(path: string, caller: Principal): Promise<void> {
    refuseOthers(path, await this.records.findById(path).lean(), caller);
  }

  /** Stores a content that has no path yet. */
  async receive(source: AsyncIterable<Buffer>): Promise<Content> {
    const blob = randomBytes(16).toString('hex');
    const hash = createHash('sha256');
    let size = 0;
    const measure = (chunk: Buffer): Buffer => {
      if ((size += chunk.length) > this.maxBytes) throw this.tooLarge();
      hash.update(chunk);
      return chunk;
    };
    await this.loose.insertOne({ _id: blob, removeAfter: new Date(Date.now() + LONGEST_UPLOAD_MS) });
    try {
      await this.blobs.write(
        blob,
        (async function* measured() {
          for await (const chunk of source) yield measure(chunk);
        })(),
      );
    } catch (error) {
      // At once, because the disk may be full. The sweep makes up for a failure here.
      await this.blobs.remove(blob).catch(() => undefined);
      throw error;
    }
    return { blob, size, sha256: hash.digest('hex') };
  }

  /** Gives contents their paths, all or none. Says of each whether it replaced a file. */
  name(named: readonly (Content & { path: string })[], caller: Principal): Promise<boolean[]> {
    return this.store.transact(async () => {
      const replaced: boolean[] = [];
      for (const { path, ...content } of named) {
        const record = { ...content, owner: caller.user, storedAt: new Date() };
        const old = await this.records.findOneAndUpdate({ _id: path }, record, { upsert: true }).lean();
        refuseOthers(path, old, caller);
        await this.loose.deleteOne({ _id: content.blob });
        if (old) await this.#letGo([old], REPLACED_GRACE_MS);
        replaced.push(old !== null);
      }
      return replaced;
    });
  }

  /** Says whether there was such a file. */
  remove(path: string, caller: Principal): Promise<boolean> {
    return this.store.transact(async () => {
      const old = await this.records.findOneAndDelete({ _id: path }).lean();
      refuseOthers(path, old, caller);
      if (old) await this.#letGo([old], REPLACED_GRACE_MS);
      return old !== null;
    });
  }

  async #letGo(files: readonly FileRecord[], graceMs: number): Promise<void> {
    await this.loose.insertMany(
      files.map(({ blob }) => ({ _id: blob, removeAfter: new Date(Date.now() + graceMs) })),
    );
  }

  async expire({ prefix, except, before }: Expiry, signal?: AbortSignal): Promise<void> {
    const exempt = except.length > 0 && { $nor: except.map((longer) => ({ _id: under(longer) })) };
    const step = async (): Promise<number> => {
      const old = await this.records
        .find({ _id: under(prefix), storedAt: { $lt: before }, ...exempt })
        .limit(SWEEP_BATCH)
        .lean();
      await this.records.deleteMany({ _id: { $in: old.map(({ _id }) => _id) } });
      await this.#letGo(old, 0);
      return old.length;
    };
    while (!signal?.aborted && (await this.store.transact(step)) === SWEEP_BATCH);
  }

  async removeLooseBlobs(signal: AbortSignal): Promise<void> {
    for await (const { _id } of this.loose
      .find({ removeAfter: { $lte: new Date() } })
      .lean()
      .cursor()) {
      if (signal.aborted) return;
      await this.blobs.remove(_id);
      await this.loose.deleteOne({ _id });
    }
  }
}
