import type { Command } from 'commander';
import { InputError, messageOf } from '../../libs/errors/index.ts';
import type { Query } from '../../libs/http/client.ts';
import { decodeText } from '../../libs/text/decode.ts';
import { readYaml } from '../../libs/text/yaml.ts';
import { type DistroTree, EVERY_LAB, NewDistroTree } from '../../schemas/distro.ts';
import type { Page } from '../../schemas/page.ts';
import { readTreeinfo } from '../../services/intake/distros/treeinfo.ts';
import { readInput } from '../files.ts';
import { addInstanceFlags, connect } from '../instance.ts';
import { printJson, printTable } from '../output.ts';

const DISTROS = '/api/v1/distros';
const FETCH_TIMEOUT_MS = 30_000;

type Treeinfo = ReturnType<typeof readTreeinfo>;

interface ImportFlags {
  treeinfo?: string;
  lab: string;
  tag?: string[];
  name?: string;
  family?: string;
  ksMeta?: string;
  kernelOptions?: string;
  kernelOptionsPost?: string;
  dryRun?: boolean;
}

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];
const parse = (bytes: Uint8Array): Treeinfo => readTreeinfo(decodeText(bytes));
const treePath = (id: string): string => `${DISTROS}/${encodeURIComponent(id)}`;

/** It is fetched from here, not by the server: the tree's host need not be one that the server may call. */
async function fetchTreeinfo(urls: string[]): Promise<Treeinfo> {
  const tree = urls.find((url) => /^https?:/.test(url));
  if (!tree) throw new InputError('give an http or https URL of the tree too, or its file with --treeinfo');
  const misses: string[] = [];
  for (const url of [`${tree}.treeinfo`, `${tree}treeinfo`]) {
    const response = await fetch(url, { signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) }).catch(
      (error: unknown) => {
        throw new Error(`${url} did not answer: ${messageOf((error as Error).cause ?? error)}`);
      },
    );
    const bytes = new Uint8Array(await response.arrayBuffer());
    try {
      if (response.ok) return parse(bytes);
    } catch (error) {
      throw error instanceof InputError ? error.inFile(url) : error;
    }
    misses.push(`${url} answered ${response.status}`);
  }
  throw new InputError(misses.join(', and '));
}

async function add(tree: NewDistroTree): Promise<void> {
  printTrees([await connect().post<DistroTree>(DISTROS, tree)]);
}

async function importTree(locations: string[], flags: ImportFlags): Promise<void> {
  const urls = locations.map((url) => url.replace(/\/\.?treeinfo$/, '').replace(/\/?$/, '/'));
  const read = flags.treeinfo ? await readInput(flags.treeinfo, parse) : await fetchTreeinfo(urls);
  const {
    lab,
    tag: tags = [],
    name = read.name,
    family: osMajor = read.osMajor,
    ksMeta,
    kernelOptions,
    kernelOptionsPost,
  } = flags;
  const tree = {
    ...read,
    name,
    osMajor,
    tags,
    labs: urls.map((url) => ({ lab, url })),
    ksMeta,
    kernelOptions,
    kernelOptionsPost,
  };
  if (flags.dryRun) printJson(tree);
  else await add(tree);
}

function printTrees(trees: DistroTree[]): void {
  printTable(
    ['ID', 'NAME', 'FAMILY', 'VARIANT', 'ARCH', 'TAGS', 'LABS'],
    trees.map(({ id, name, osMajor, variant, arch, tags, labs }) => [
      id,
      name,
      osMajor,
      variant,
      arch,
      tags.join(),
      [...new Set(labs.map(({ lab }) => lab))].join(),
    ]),
  );
}

export function define(distro: Command): void {
  distro
    .command('import')
    .description('add an installation tree, as its .treeinfo describes it')
    .argument('<url...>', 'the tree; give one URL for each scheme')
    .option('--treeinfo <file>', 'read this file, and fetch nothing')
    .option('--lab <name>', 'the lab that can reach these URLs', EVERY_LAB)
    .option('--tag <tag>', 'may be repeated', collect)
    .option('--name <name>', 'in place of the release’s short name and version')
    .option('--family <os-major>', 'in place of the release’s name and major version')
    .option('--ks-meta <words>')
    .option('--kernel-options <words>')
    .option('--kernel-options-post <words>')
    .option('--dry-run', 'print the tree as JSON, and add nothing')
    .action(importTree);

  distro
    .command('add')
    .description('add a tree that has no .treeinfo')
    .argument('<file>', 'YAML or JSON, with the fields that "import --dry-run" prints')
    .action(async (file: string) =>
      add(await readInput(file, (bytes) => readYaml(bytes).check(NewDistroTree))),
    );

  distro
    .command('list')
    .description('list trees, newest first; a recipe gets the first that fits it')
    .argument('[name]', '% stands for any text')
    .option('--family <os-major>')
    .option('--arch <arch>')
    .option('--tag <tag>', 'may be repeated', collect)
    .option('--lab <name>')
    .option('--requires <filter>', 'a distroRequires filter, as YAML or XML')
    .option('--limit <count>', 'at most this many', '50')
    .option('--json', 'print JSON')
    .action(async (name: string | undefined, { json, dataDir, ...query }: Query) => {
      const { items } = await connect().get<Page<DistroTree>>(DISTROS, { ...query, name });
      if (json) printJson(items);
      else printTrees(items);
    });

  distro
    .command('tag')
    .description('tag every tree of a distro')
    .argument('<name>', '% stands for any text')
    .argument('<tag...>')
    .option('--remove', 'take the tags off')
    .action(async (name: string, tags: string[], { remove }: { remove?: boolean }) => {
      const api = connect();
      const trees = await api.all<DistroTree>(DISTROS, { name });
      if (trees.length === 0) throw new InputError(`there is no distro "${name}"`);
      const edited: DistroTree[] = [];
      for (const { id } of trees)
        edited.push(await api.patch(treePath(String(id)), remove ? { removeTags: tags } : { addTags: tags }));
      printTrees(edited);
    });

  distro
    .command('remove')
    .description('remove a tree, or take it out of one lab')
    .argument('<id>')
    .option('--lab <name>')
    .action(async (id: string, { lab }: { lab?: string }) => {
      const api = connect();
      if (lab === undefined) return api.delete<undefined>(treePath(id));
      const { labs } = await api.get<DistroTree>(treePath(id));
      if (!labs.some((each) => each.lab === lab))
        throw new InputError(`tree ${id} has no URL for the lab "${lab}"`);
      printTrees([await api.patch(treePath(id), { labs: labs.filter((each) => each.lab !== lab) })]);
    });

  addInstanceFlags(distro);
}
