// From a recipe, its tree and its system to all that a network installation needs. No I/O.
import { InputError, messageOf } from '../errors/index.ts';
import { parseDuration } from '../task-metadata/index.ts';
import { stockCommands } from './commands.ts';
import { flatten, generationOf, type Install, type InstallRequest, type Lines } from './install.ts';
import { combine, commandLine, fitting, type Layer, type Options, valueOf } from './options.ts';
import { closingScript, openingScripts } from './scripts.ts';
import { installSource, inTree, isImageBased, packagesSection, repoCommands, treeUrlIn } from './sources.ts';

const DEFAULT_INSTALL_SECONDS = 3 * 3600;
const STOCK_META =
  'lang=en_US.UTF-8 keyboard=us timezone=America/New_York selinux=--enforcing pkgoptions=--ignoremissing';
const SOURCE_COMMAND = /^\s*(url|nfs|cdrom|harddrive|liveimg|ostreesetup|ostreecontainer|bootc)(\s|$)/m;

export interface InstallPlan {
  kernelUrl: string;
  /** The installer's, then any that the option `initrd=` adds. */
  initrdUrls: string[];
  /** The tree's own network boot loader. */
  imageUrl?: string;
  /** The options `devicetree=` and `netbootloader=`: paths below the TFTP root. */
  devicetree?: string;
  netbootloader?: string;
  /** The installer's command line. */
  kernelOptions: string;
  /** None if the kernel options name a kickstart of their own. */
  kickstart?: string;
  /** The ks_meta `install_timeout`, or three hours. */
  installSeconds: number;
}

/** Later layers win. */
function layersOf({ siteOptions = [], tree, system, recipe }: InstallRequest): Layer[] {
  const stock = {
    ksMeta: STOCK_META,
    kernelOptions: generationOf(tree.osMajor) < 9 ? 'ksdevice=bootif' : '',
  };
  return [stock, ...fitting(siteOptions, tree), tree, ...fitting(system.installOptions ?? [], tree), recipe];
}

function ownKickstart(install: Install, text: string): Lines {
  const { recipe, meta } = install;
  const [commands = ''] = text.split(/^\s*%(?!include|ksappend)/m);
  const hasPackages = recipe.packages.length > 0 || meta.has('packages') || !/^\s*%packages/m.test(text);
  return [
    !SOURCE_COMMAND.test(commands) && installSource(install),
    repoCommands(install),
    hasPackages && !isImageBased(install) && packagesSection(install),
    openingScripts(install),
    '',
    text.trim(),
  ];
}

function kickstartOf(install: Install): string {
  const { kickstart, ksAppends } = install.recipe;
  if (kickstart && install.meta.has('no_ks_template')) return kickstart;
  const body = kickstart?.trim()
    ? ownKickstart(install, kickstart)
    : [
        stockCommands(install),
        !isImageBased(install) && ['', packagesSection(install)],
        openingScripts(install),
        ksAppends.map((text) => ['', text.trim()]),
      ];
  return `${flatten([body, closingScript(install)]).join('\n')}\n`;
}

function installSecondsOf(meta: Options): number {
  try {
    return parseDuration(valueOf(meta, 'install_timeout') ?? '0') || DEFAULT_INSTALL_SECONDS;
  } catch (error) {
    throw new InputError(`ks_meta: install_timeout: ${messageOf(error)}`);
  }
}

/** Throws an `InputError` for options that cannot be installed. */
export function planInstall(request: InstallRequest): InstallPlan {
  const { tree, lab, urls } = request;
  const layers = layersOf(request);
  const [meta, options] = [combine(layers, 'ksMeta'), combine(layers, 'kernelOptions')];
  const install: Install = {
    ...request,
    urls: { ...urls, lab: urls.lab.replace(/\/?$/, '/') },
    meta,
    kernelOptionsPost: commandLine(combine(layers, 'kernelOptionsPost')),
    treeUrl: treeUrlIn(tree, lab, [valueOf(meta, 'method'), 'nfs', 'http', 'ftp']),
    generation: generationOf(tree.osMajor),
  };

  const keyword = valueOf(meta, 'ks_keyword') ?? (install.generation < 9 ? 'ks' : 'inst.ks');
  const needsKickstart = !options.has(keyword) && !options.has('inst.ks');
  if (needsKickstart) options.set(keyword, [urls.kickstart]);
  const [initrd, devicetree, netbootloader] = ['initrd', 'devicetree', 'netbootloader'].map((name) => {
    const value = valueOf(options, name);
    options.delete(name);
    return value;
  });
  const images = treeUrlIn(tree, lab, ['http', 'https', 'ftp']);
  return {
    kernelUrl: inTree(images, tree.kernel),
    initrdUrls: [inTree(images, tree.initrd), ...(initrd ? [initrd] : [])],
    imageUrl: tree.image && inTree(images, tree.image),
    devicetree,
    netbootloader,
    kernelOptions: commandLine(options),
    kickstart: needsKickstart ? kickstartOf(install) : undefined,
    installSeconds: installSecondsOf(meta),
  };
}
