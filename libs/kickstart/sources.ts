// Where the installer and the installed system get their packages.
import { posix } from 'node:path';
import type { RecipeDistro } from '../../schemas/distro.ts';
import { InputError } from '../errors/index.ts';
import { type Install, type Lines, word, writeFile } from './install.ts';
import { splitWords, valueOf } from './options.ts';

const schemeOf = (url: string): string => url.split(':')[0]?.toLowerCase() ?? '';

/** The tree's URL in this lab with the first of these schemes, or else with any. */
export function treeUrlIn(
  { labs, name }: RecipeDistro,
  lab: string,
  schemes: (string | undefined)[],
): string {
  const urls = [lab, '*'].flatMap((each) => labs.filter((place) => place.lab === each).map(({ url }) => url));
  const url = schemes.flatMap((scheme) => urls.filter((each) => schemeOf(each) === scheme))[0] ?? urls[0];
  if (url === undefined) throw new InputError(`the lab ${lab} does not have the tree of ${name}`);
  return url.replace(/\/?$/, '/');
}

/** Beaker writes `nfs://server:/path`, which is no URL to a parser. */
export function inTree(treeUrl: string, path: string): string {
  if (/^[a-z+]+:\/\//i.test(path)) return path;
  const [, origin = '', base = '/'] = /^([^/]*\/\/[^/]*)(.*)$/.exec(treeUrl) ?? [];
  return origin + posix.join(base, path);
}

export function installSource({ meta, treeUrl }: Install): string {
  const [liveimg, ostree] = [valueOf(meta, 'liveimg'), valueOf(meta, 'ostree_repo_url')];
  if (liveimg) return `liveimg --url=${word(inTree(treeUrl, liveimg))}`;
  if (ostree) {
    const ref = valueOf(meta, 'ostree_ref');
    if (!ref) throw new InputError('ks_meta: ostree_repo_url needs an ostree_ref');
    return `ostreesetup --osname=retort --remote=retort --nogpg --url=${word(ostree)} --ref=${word(ref)}`;
  }
  const [, server, folder = ''] = /^nfs(?:\+iso)?:\/\/([^/]*?):?(\/.*)$/i.exec(treeUrl) ?? [];
  return server ? `nfs --server=${word(server)} --dir=${word(folder)}` : `url --url=${word(treeUrl)}`;
}

export const isImageBased = ({ meta }: Install): boolean =>
  meta.has('liveimg') || meta.has('ostree_repo_url');

interface Repo {
  name: string;
  url: string;
  enabled: boolean;
}

function reposOf({ meta, tree, lab, recipe }: Install): Repo[] {
  // dnf cannot read NFS.
  const base = treeUrlIn(tree, lab, ['http', 'https', 'ftp']);
  const harnessRepo = meta.has('no_default_harness_repo') ? undefined : valueOf(meta, 'harness_repo');
  const ofTree = tree.repos.length > 0 ? tree.repos : [{ id: 'tree', type: 'os', path: '.' }];
  return [
    ...ofTree
      .filter(({ id, type }) => !meta.has(`no_repo_${id}`) && !meta.has(`no_${type}_repos`))
      .map(({ id, type, path }) => ({
        name: `beaker-${id}`,
        url: inTree(base, path),
        enabled: !meta.has(`disable_repo_${id}`) && !meta.has(`disable_${type}_repos`),
      })),
    ...(harnessRepo ? [{ name: 'beaker-harness', url: harnessRepo, enabled: true }] : []),
    ...recipe.repos.map((repo) => ({ ...repo, enabled: true })),
  ]
    .filter(({ url }) => !schemeOf(url).startsWith('nfs'))
    .map((repo) => ({ ...repo, name: repo.name.replace(/[^\w.:-]+/g, '_') }));
}

export function repoCommands(install: Install): Lines {
  const repos = new Map(reposOf(install).map((repo) => [repo.name, repo]));
  return [...repos.values()].map(
    ({ name, url, enabled }) => enabled && `repo --name=${name} --baseurl=${word(url)}`,
  );
}

/** For `%post`. */
export function repoFiles(install: Install): Lines {
  return [
    'mkdir -p /etc/yum.repos.d',
    reposOf(install).map(({ name, url, enabled }) =>
      writeFile(`/etc/yum.repos.d/${name}.repo`, [
        `[${name}]`,
        `name=${name}`,
        `baseurl=${url}`,
        `enabled=${Number(enabled)}`,
        'gpgcheck=0',
        'skip_if_unavailable=1',
      ]),
    ),
    install.meta.has('no_updates_repos') &&
      "sed -i 's/^enabled=1/enabled=0/' /etc/yum.repos.d/*updates*.repo",
  ];
}

/** Old jobs carry options that today's installers refuse. */
const GONE = ['--resolvedeps', '--ignoredeps'];
const RENAMED: Record<string, string> = {
  '--instLangs': '--inst-langs',
  '--excludeWeakdeps': '--exclude-weakdeps',
};

export function packagesSection(install: Install): Lines {
  const { meta, recipe, generation } = install;
  const names = [
    ...(valueOf(meta, 'packages')?.split(':') ?? []),
    ...recipe.packages,
    ...(meta.has('install_task_requires')
      ? recipe.tasks.flatMap(({ library }) => library?.requires ?? [])
      : []),
  ].map((name) => name.trim());
  const odd = names.find((name) => /^%|[\p{Cc}\u2028\u2029]/u.test(name));
  if (odd !== undefined) throw new InputError(`${JSON.stringify(odd)} is not the name of a package`);
  const options = splitWords(valueOf(meta, 'pkgoptions') ?? '')
    .filter((option) => !GONE.includes(option))
    .map((option) => (generation < 9 ? option : option.replace(/^--\w+/, (name) => RENAMED[name] ?? name)));
  return [['%packages', ...options.map(word)].join(' '), [...new Set(names)].filter(Boolean), '%end'];
}
