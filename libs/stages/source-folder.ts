// `merge.source` is an ordinary git working tree, and what is in it is what gets built, edits included.
import { existsSync } from 'node:fs';
import { copyFile, mkdtemp, rm, stat, utimes, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Git, runGit } from '../git/index.ts';
import type { Mirror } from '../git/mirror.ts';

/** The files are its own; the history is borrowed from the mirror. */
export async function writeSource(
  mirror: Mirror,
  commit: string,
  folder: string,
  signal?: AbortSignal,
): Promise<void> {
  const { status, stderr } = await runGit(['init', '--quiet', folder]);
  if (status !== 0) throw new Error(`cannot create ${folder}: ${stderr.trim()}`);
  const directory = join(folder, '.git');
  await writeFile(join(directory, 'objects/info/alternates'), `${join(mirror.git.directory, 'objects')}\n`);
  const shallow = join(mirror.git.directory, 'shallow');
  if (existsSync(shallow)) await copyFile(shallow, join(directory, 'shallow'));
  const git = new Git(directory, { signal });
  await git.ignoreAttributes();
  await git
    .using({ index: join(directory, 'index'), workTree: folder })
    .text(['checkout', '--quiet', '--detach', commit]);
}

/** Stores the folder's files in the mirror, and returns their tree. With `own`, it is one that `writeSource` made. */
export async function readSource(mirror: Mirror, folder: string, { own }: { own: boolean }): Promise<string> {
  const scratch = await mkdtemp(join(tmpdir(), 'retort-index-'));
  const [index, known] = [join(scratch, 'index'), join(folder, '.git/index')];
  const git = mirror.git.using({ index, workTree: folder });
  try {
    if (own && existsSync(known)) {
      // Its index spares reading the unchanged files. By the index's own time git tells which entries to trust.
      const { atime, mtime } = await stat(known);
      await copyFile(known, index);
      await utimes(index, atime, mtime);
      await git.text(['add', '--all', '--force']);
      const { status, stdout } = await git.attempt(['write-tree']);
      // It fails if files were added to that index which the mirror has never seen.
      if (status === 0) return stdout.toString().trim();
      await rm(index);
    }
    await git.text(['add', '--all', '--force']);
    return await git.text(['write-tree']);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
