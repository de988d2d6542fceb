import { readdir } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { codeOf, InputError } from '../../libs/errors/index.ts';
import { type LoadedTree, loadTree } from '../../libs/stages/tree.ts';
import { didYouMean } from '../../libs/text/suggest.ts';

/** The file of each tree, by its name. The folder is read on every use, so an edit needs no restart. */
export async function treeFiles(folder: string): Promise<Map<string, string>> {
  const names = await readdir(folder).catch((error: unknown) => {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  });
  const files = names.sort().map((name) => [/^([^.].*)\.ya?ml$/i.exec(name)?.[1], join(folder, name)]);
  return new Map(files.filter((entry): entry is [string, string] => entry[0] !== undefined));
}

export async function treeNamed(folder: string, name: string): Promise<LoadedTree> {
  const files = await treeFiles(folder);
  const file = files.get(name);
  if (file === undefined) {
    const hint =
      files.size === 0
        ? `; put ${name}.yaml into the folder of the setting trees_dir`
        : didYouMean(name, files.keys());
    throw new InputError({ pointer: '/tree', message: `there is no tree "${name}"${hint}` });
  }
  return loadTree(file).catch((error: unknown) => {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(
      error.faults.map((fault) => ({ ...fault, file: fault.file && basename(fault.file) })),
    );
  });
}
