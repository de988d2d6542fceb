import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { readManifest, restore } from '../../deploy/backup/restore.ts';
import { claimDataDir } from '../../deploy/local/instance-file.ts';
import { findMongod } from '../../deploy/local/mongod-binary.ts';
import { startMongod } from '../../deploy/local/mongod.ts';
import { loadSettings } from '../../libs/config/index.ts';
import { addSettingFlags } from '../settings.ts';

export function define(command: Command): void {
  addSettingFlags(command, ['dataDir', 'namespace'])
    .argument('<folder>', 'what "retort backup" wrote')
    .action(async (folder: string, flags: Record<string, unknown>) => {
      const settings = loadSettings({ flags });
      const { takenAt } = readManifest(folder);
      mkdirSync(settings.dataDir, { recursive: true, mode: 0o700 });
      const release = claimDataDir(settings.dataDir);
      const database =
        settings.mongodbUrl === undefined
          ? await startMongod(
              join(settings.dataDir, 'mongodb'),
              await findMongod(settings.mongodDownload, console.log),
              console.log,
            )
          : { url: settings.mongodbUrl };
      try {
        if ('ready' in database) await database.ready;
        await restore(settings, database.url, folder, console.log);
      } finally {
        if ('stop' in database) await database.stop();
        release();
      }
      console.log(`Restored the state of ${takenAt}. Start Retort with empty queues.`);
    });
}
