import type { Command } from 'commander';
import { backUp } from '../../deploy/backup/backup.ts';
import { addInstanceFlags, connect, instanceSettings } from '../instance.ts';

export function define(command: Command): void {
  command.argument('<folder>', 'a new or empty folder').action(async (folder: string) => {
    const { collections, takenAt } = await backUp(instanceSettings(), connect(), folder, console.log);
    const documents = collections.reduce((sum, collection) => sum + collection.documents, 0);
    console.log(`${folder} holds ${documents} documents as of ${takenAt}. It also holds secrets.`);
  });
  addInstanceFlags(command);
}
