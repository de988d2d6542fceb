import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { InputError } from '../libs/errors/index.ts';
import { GitRef } from '../schemas/trees.ts';
import { collect } from './stage.ts';

export type NamedChange = { file: string } | { url: string } | { mergeRef: string };

export function checkedRef(ref: string): string {
  if (!new RegExp(GitRef.pattern ?? '').test(ref))
    throw new InputError(`"${ref}" cannot be a branch, tag or commit`);
  return ref;
}

export function namedPatch(name: string): NamedChange {
  return /^https?:\/\//i.test(name)
    ? { url: name }
    : { file: name.startsWith('file://') ? fileURLToPath(name) : name };
}

/** Adds `--patch` and `--merge-ref`. The returned function lists both in the order of the command line. */
export function changeOptions(command: Command): () => NamedChange[] {
  const given: (() => NamedChange)[] = [];
  command
    .option('--patch <mbox...>', 'a patch or a series to apply: a file or a URL', collect, [])
    .option('--merge-ref <ref>', 'a ref of the same repository to merge', collect, [])
    .on('option:patch', (name: string) => given.push(() => namedPatch(name)))
    .on('option:merge-ref', (ref: string) => given.push(() => ({ mergeRef: checkedRef(ref) })));
  return () => given.map((change) => change());
}
