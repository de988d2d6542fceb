// What the parts of a kickstart are written from.
import type { RecipeDistro } from '../../schemas/distro.ts';
import type { OrderedGuest } from '../../schemas/job.ts';
import { InputError } from '../errors/index.ts';
import type { Layer, Options } from './options.ts';

export interface InstallRequest {
  recipe: Pick<
    OrderedGuest,
    | 'id'
    | 'ksMeta'
    | 'kernelOptions'
    | 'kernelOptionsPost'
    | 'kickstart'
    | 'ksAppends'
    | 'packages'
    | 'repos'
    | 'partitions'
  > & { tasks: Pick<OrderedGuest['tasks'][number], 'library'>[] };
  tree: RecipeDistro;
  system: { fqdn: string; installOptions?: Layer[] };
  /** The lab's name, by which the tree's URL is chosen. */
  lab: string;
  /** The site's options; those with an `osMajor` are that family's. */
  siteOptions?: Layer[];
  sshKeys: string[];
  /** As the machine reaches them. */
  urls: {
    /** Below this are `install_start/R` and the other check-ins, and `recipes/R/`. */
    lab: string;
    kickstart: string;
    /** Of `harness.mjs`. */
    harness: string;
    hub?: string;
  };
}

export interface Install extends InstallRequest {
  meta: Options;
  kernelOptionsPost: string;
  /** With a final slash. */
  treeUrl: string;
  /** The RHEL release whose installer this one is most like. */
  generation: number;
}

const NEWEST = 10;
/** The Fedora release in which each RHEL's installer syntax began. */
const FEDORA_OF_RHEL: [rhel: number, fedora: number][] = [
  [10, 40],
  [9, 34],
  [8, 28],
];

export const isRhelLike = (osMajor: string): boolean => /^(RedHat|RHEL|CentOS|Rocky|Alma)/i.test(osMajor);

/** An unknown family, and Rawhide, count as the newest. */
export function generationOf(osMajor: string): number {
  const version = Number(/\d+$/.exec(osMajor)?.[0] ?? Infinity);
  if (/^fedora/i.test(osMajor)) return FEDORA_OF_RHEL.find(([, fedora]) => version >= fedora)?.[0] ?? 7;
  return isRhelLike(osMajor) ? Math.min(version, NEWEST) : NEWEST;
}

/** One word, for the kickstart parser and for a shell alike. */
export function word(text: string): string {
  if (/\p{Cc}|[\u2028\u2029]/u.test(text))
    throw new InputError(`${JSON.stringify(text)} holds a line break or control character`);
  return /^[\w@+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`;
}

export type Lines = (string | false | undefined | Lines)[];

export const flatten = (lines: Lines): string[] =>
  lines.flatMap((line) => (Array.isArray(line) ? flatten(line) : typeof line === 'string' ? [line] : []));

/** A shell command that writes these lines to a file, whatever they hold. */
export const writeFile = (path: string, lines: Lines, redirect = '>'): string =>
  [`printf '%s\\n'`, ...flatten(lines).map(word), `${redirect}${word(path)}`].join(' \\\n  ');
