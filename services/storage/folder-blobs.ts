import { createWriteStream } from 'node:fs';
import { mkdir, open, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { codeOf } from '../../libs/errors/index.ts';
import type { Blobs } from './blobs.ts';

export function folderBlobs(root: string): Blobs {
  const pathOf = (id: string): string => join(root, id.slice(0, 2), id);
  return {
    async write(id, content) {
      await mkdir(dirname(pathOf(id)), { recursive: true });
      await pipeline(content, createWriteStream(pathOf(id), { flags: 'wx', flush: true }));
    },
    async read(id, range) {
      try {
        return (await open(pathOf(id))).createReadStream(range);
      } catch (error) {
        if (codeOf(error) === 'ENOENT') return undefined;
        throw error;
      }
    },
    remove: (id) => rm(pathOf(id), { force: true }),
  };
}
