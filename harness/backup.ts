// `cp -a` does the copying, because it keeps owners, extended attributes and SELinux labels.
import { appendFileSync, existsSync, lstatSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { InputError } from '../libs/errors/index.ts';
import { capture, type Environment } from './shell.ts';

const LIST = '.rstrnt-backup';

const folderOf = (env: Environment): string => env.RSTRNT_BACKUP_DIR ?? '/backup';

function listed(folder: string): string[] {
  const file = join(folder, LIST);
  return existsSync(file) ? readFileSync(file, 'utf8').split('\0').filter(Boolean) : [];
}

async function copy(from: string, to: string): Promise<void> {
  mkdirSync(dirname(to), { recursive: true });
  const isFolder = lstatSync(from).isDirectory();
  const { ok, stderr } = await capture(['cp', '-af', isFolder ? `${from}/.` : from, to], { timeout: 0 });
  if (!ok) throw new Error(stderr);
}

/** The first backup of a file stands, also when a task starts again after a reboot. */
export async function backUp(env: Environment, file: string): Promise<void> {
  const [folder, path] = [folderOf(env), resolve(file)];
  if (!lstatSync(path, { throwIfNoEntry: false })) throw new InputError(`there is no ${file}`);
  if (listed(folder).includes(path)) return;
  await copy(path, join(folder, path));
  appendFileSync(join(folder, LIST), `${path}\0`);
}

export async function restoreBackups(env: Environment): Promise<void> {
  const folder = folderOf(env);
  const paths = listed(folder);
  for (const path of paths) await copy(join(folder, path), path);
  for (const path of [...paths, LIST]) rmSync(join(folder, path), { recursive: true, force: true });
}
