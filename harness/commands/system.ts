import { spawnSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { InputError } from '../../libs/errors/index.ts';
import { backUp, restoreBackups } from '../backup.ts';
import { packageManager } from '../packages.ts';
import { UsageError } from './arguments.ts';

const DEFAULT_TRIES = 5;

export async function backup(files: string[]): Promise<void> {
  if (files.length === 0) throw new UsageError('a file is needed');
  for (const file of files) await backUp(process.env, file);
}

export const restore = (): Promise<void> => restoreBackups(process.env);

export async function changePackages([verb = '', ...names]: string[]): Promise<void> {
  if (!['install', 'remove', 'reinstall'].includes(verb) || names.length === 0) {
    throw new UsageError('an action and a package are needed');
  }
  const manager = packageManager(process.env);
  if (!manager) throw new InputError('no package manager was found; set RSTRNT_PKG_CMD');
  const env = { DEBIAN_FRONTEND: 'noninteractive', ...process.env };
  const succeeds = ([program = '', ...args]: string[]): boolean =>
    spawnSync(program, args, { env, stdio: ['ignore', 'inherit', 'inherit'] }).status === 0;
  const { command, install, remove, query } = manager;
  if (verb === 'install' && query && succeeds([...query, ...names])) return;
  if (verb === 'reinstall') succeeds([...command, ...remove, ...names]);

  const tries = Number(process.env.RSTRNT_PKG_RETRIES) || DEFAULT_TRIES;
  for (let tried = 1; !succeeds([...command, ...(verb === 'remove' ? remove : install), ...names]); tried++) {
    if (tried >= tries) throw new InputError(`cannot ${verb} ${names.join(' ')}`);
    // A freshly installed Debian has no package lists.
    if (tried === 1 && command[0] === 'apt-get') succeeds([...command, 'update']);
    await sleep(Number(process.env.RSTRNT_PKG_DELAY ?? 1) * 1000);
  }
}
