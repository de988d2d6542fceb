import type { mongo } from 'mongoose';
import { Problem } from '../../../libs/errors/index.ts';
import { collection, Mixed, type Store } from '../../../libs/store/index.ts';
import { didYouMean } from '../../../libs/text/suggest.ts';
import type { LibraryTask, TaskVersion } from '../../../schemas/library.ts';
import { openPlain } from '../store.ts';
import { builtinNamed, BUILTINS } from './builtins.ts';
import type { TaskPackage } from './package.ts';

const PIECE_BYTES = 4 * 1024 * 1024;
const MAX_VERSIONS_SHOWN = 100;
const NAMES_FOR_SPELLING = 2000;

interface Upload extends Omit<TaskVersion, 'url'> {
  digest: string;
}

interface EntryRecord {
  /** The task's name. */
  _id: string;
  valid: boolean;
  current: Upload;
  /** As JSON: the names in its environment are the author's own. */
  metadata: string;
}

interface VersionRecord {
  /** The name, a blank and the version. */
  _id: string;
  name: string;
  upload: Upload;
}

interface PieceRecord {
  /** The archive's digest, a blank and the piece's number. */
  _id: string;
  data: Buffer | mongo.Binary;
  last: boolean;
}

const shardKey = { _id: 'hashed' } as const;
const ENTRIES = collection<EntryRecord>({
  name: 'library',
  fields: { _id: String, valid: Boolean, current: Mixed, metadata: String },
  shardKey,
});
const VERSIONS = collection<VersionRecord>({
  name: 'library_versions',
  fields: { _id: String, name: String, upload: Mixed },
  indexes: [{ name: 1 }],
  shardKey,
});
const PIECES = collection<PieceRecord>({
  name: 'library_pieces',
  fields: { _id: String, data: Buffer, last: Boolean },
  shardKey,
});

/** Tasks by name. An archive never changes or goes, so a queued job runs the version that it was given. */
export class Library {
  private constructor(
    private readonly store: Store,
    private readonly publicUrl: string,
    private readonly entries: mongo.Collection<EntryRecord>,
    private readonly versions: mongo.Collection<VersionRecord>,
    private readonly pieces: mongo.Collection<PieceRecord>,
  ) {}

  static async open(store: Store, publicUrl: string): Promise<Library> {
    const opened = await Promise.all([
      openPlain(store, ENTRIES),
      openPlain(store, VERSIONS),
      openPlain(store, PIECES),
    ]);
    return new Library(store, publicUrl, ...opened);
  }

  /** The upload becomes the current version. Sending an older one again goes back to it. */
  async add({ name, version, metadata, archive, digest }: TaskPackage, user: string): Promise<LibraryTask> {
    if (builtinNamed(name)) throw new Problem(409, `${name} is built in, and cannot be replaced.`);
    const _id = `${name} ${version}`;
    const refuseOther = (earlier: VersionRecord | null): void => {
      if (earlier && earlier.upload.digest !== digest) {
        throw new Problem(
          409,
          `The library has version ${version} of ${name} with other content. Raise the version.`,
        );
      }
    };
    refuseOther(await this.versions.findOne({ _id }));
    for (let start = 0; start < archive.length; start += PIECE_BYTES) {
      const piece = {
        data: archive.subarray(start, start + PIECE_BYTES),
        last: start + PIECE_BYTES >= archive.length,
      };
      await this.pieces.updateOne(
        { _id: `${digest} ${start / PIECE_BYTES}` },
        { $setOnInsert: piece },
        { upsert: true },
      );
    }
    return this.store.transact(async ({ session }) => {
      const earlier = await this.versions.findOne({ _id }, { session });
      refuseOther(earlier);
      const upload = earlier?.upload ?? {
        version,
        digest,
        size: archive.length,
        uploadedBy: user,
        uploadedAt: new Date().toISOString(),
      };
      if (!earlier) await this.versions.insertOne({ _id, name, upload }, { session });
      const entry = { _id: name, valid: true, current: upload, metadata: JSON.stringify(metadata) };
      await this.entries.replaceOne({ _id: name }, entry, { session, upsert: true });
      return this.#view(entry);
    });
  }

  async retire(name: string): Promise<void> {
    await this.entries.updateOne({ _id: name }, { $set: { valid: false } });
  }

  async byNames(names: string[]): Promise<Map<string, LibraryTask>> {
    const entries = names.length > 0 ? await this.entries.find({ _id: { $in: names } }).toArray() : [];
    return new Map(entries.map((entry) => [entry._id, this.#view(entry)]));
  }

  async details(name: string): Promise<LibraryTask | undefined> {
    const task = (await this.byNames([name])).get(name);
    if (!task) return BUILTINS.find((builtin) => builtin.name === name);
    const versions = await this.versions
      .find({ name }, { sort: { 'upload.uploadedAt': -1 }, limit: MAX_VERSIONS_SHOWN })
      .toArray();
    return { ...task, versions: versions.map(({ upload }) => this.#version(upload)) };
  }

  /** The first tasks after a name that pass the test, built-in ones included, in the order of their names. */
  async list(after: string, limit: number, passes: (task: LibraryTask) => boolean): Promise<LibraryTask[]> {
    const tasks: LibraryTask[] = [];
    for await (const entry of this.entries.find({ _id: { $gt: after } }, { sort: { _id: 1 } })) {
      const task = this.#view(entry);
      if (passes(task) && tasks.push(task) === limit) break;
    }
    const builtins = BUILTINS.filter((task) => task.name > after && passes(task));
    return [...tasks, ...builtins].sort((a, b) => (a.name < b.name ? -1 : 1)).slice(0, limit);
  }

  /** Gives `; did you mean …?` for a name that is not in the library. */
  async speller(): Promise<(name: string) => string> {
    const entries = await this.entries
      .find({ valid: true }, { projection: { _id: 1 }, limit: NAMES_FOR_SPELLING })
      .toArray();
    const names = [...BUILTINS.map(({ name }) => name), ...entries.map(({ _id }) => _id)];
    let hints = 10;
    return (name) => (hints-- > 0 ? didYouMean(name, names) : '');
  }

  /** The pieces of an archive; none if there is no such archive. */
  async *archive(digest: string): AsyncGenerator<Uint8Array> {
    for (let number = 0; ; number++) {
      const piece = await this.pieces.findOne({ _id: `${digest} ${number}` });
      if (piece) yield (piece.data as mongo.Binary).value();
      if (!piece || piece.last) return;
    }
  }

  #version({ digest, ...upload }: Upload): TaskVersion {
    return { ...upload, url: `${this.publicUrl}/api/v1/library/archives/${digest}.tar.gz` };
  }

  #view({ _id, valid, current, metadata }: EntryRecord): LibraryTask {
    return {
      name: _id,
      builtin: false,
      valid,
      ...this.#version(current),
      metadata: JSON.parse(metadata) as LibraryTask['metadata'],
    };
  }
}
