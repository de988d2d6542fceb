import { createHash } from 'node:crypto';

const MAX_SUMMARY_LENGTH = 300;

/** Every kind of finding. Where a log has several, the first of the highest weight is taken for the cause. */
export const WEIGHTS = {
  oops: 4,
  bug: 4,
  kasan: 4,
  panic: 4,
  'hard-lockup': 3,
  'soft-lockup': 3,
  'rcu-stall': 3,
  'hung-task': 3,
  lockdep: 2,
  ubsan: 2,
  sanitizer: 2,
  warning: 2,
  compiler: 1,
  linker: 1,
  modpost: 1,
  make: 1,
  'compiler-warning': 0,
  dmesg: 0,
  selftest: 0,
} as const;
export type Kind = keyof typeof WEIGHTS;

export interface Finding {
  kind: Kind;
  /** A title for people. */
  summary: string;
  /** `file:line` where the log gives one, else a function or a make target. */
  location: string | null;
  /** The same for the same fault, whatever the addresses, times, line numbers and build folder. */
  signature: string;
  /** The report's first and last line, counted from 1. */
  line: number;
  endLine: number;
  /** A panic that only follows from an earlier report. */
  aftermath?: true;
}

/** Keeps of a path its folder and name, which no build folder changes. */
const PATH = /(?<![\w.+@/-])[\w.+@-]*(?:\/[\w.+@-]+)+/g;

/** Takes out what differs between two sightings of one fault. */
function steady(text: string): string {
  return text
    .replace(/[‘’`"]/g, "'")
    .replace(/\+0x[0-9a-f]+(\/0x[0-9a-f]+)?/g, '')
    .replace(/\.(isra|constprop|part|cold|llvm)\b(\.\d+)?/g, '')
    .replace(PATH, (path) =>
      path
        .split('/')
        .filter((name) => !/^\.*$/.test(name))
        .slice(-2)
        .join('/'),
    )
    .replace(/\b(0x[0-9a-f]+|[0-9a-f]{8,}|\d+(?:[mun]?s)?)\b/g, 'N');
}

export interface Sighting {
  kind: Kind;
  summary: string;
  location?: string;
  /** What tells this fault from others of its kind. */
  identity: (string | undefined)[];
}

export function toFinding(
  { kind, summary, location, identity }: Sighting,
  first: number,
  last = first,
): Finding {
  const signed = JSON.stringify([kind, ...identity.map((part) => steady(part ?? ''))]);
  return {
    kind,
    summary: summary.slice(0, MAX_SUMMARY_LENGTH).replace(/\p{Cs}/gu, ''),
    location: location?.replace(/\p{Cs}/gu, '') ?? null,
    signature: createHash('sha256').update(signed).digest('hex').slice(0, 20),
    line: first + 1,
    endLine: last + 1,
  };
}

const TOP_FOLDERS =
  'arch|block|certs|crypto|drivers|fs|include|init|io_uring|ipc|kernel|lib|mm|net|rust|samples|scripts|security|sound|tools|virt';
const BUILD_FOLDER = new RegExp(
  `^/(?!usr/include/).*?/(?:linux|kernel|source|src)[^/]*/(?=(?:${TOP_FOLDERS})/)`,
);

/** A path as the kernel tree has it, where the build folder can be told. */
export function treePath(path: string): string {
  return path.replace(BUILD_FOLDER, '').replace(/^(\.\.?\/)+/, '');
}
