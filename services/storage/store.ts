import { collection } from '../../libs/store/index.ts';

export interface FileRecord {
  /** The path. */
  _id: string;
  blob: string;
  size: number;
  sha256: string;
  owner: string;
  storedAt: Date;
}

export const FILES = collection<FileRecord>({
  name: 'files',
  fields: { _id: String, blob: String, size: Number, sha256: String, owner: String, storedAt: Date },
  indexes: [{ storedAt: 1, _id: 1 }],
  // By range, so that a folder's listing asks few shards.
  shardKey: { _id: 1 },
});

/** A blob that no file names: one being uploaded, or one that was replaced. */
export interface LooseBlob {
  _id: string;
  removeAfter: Date;
}

export const LOOSE_BLOBS = collection<LooseBlob>({
  name: 'loose',
  fields: { _id: String, removeAfter: Date },
  indexes: [{ removeAfter: 1 }],
});
