import { type Fault, InputError } from '../errors/index.ts';

const MAX_FILE_LENGTH = 1024 * 1024;
const MAX_SECONDS = 365 * 86_400;
const SECONDS_IN: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: 86_400 };

/** Where a task applies. With `only` empty, that is everywhere but `except`. */
export interface Selection {
  only: string[];
  except: string[];
}

/** What a task says about itself, in restraint's `metadata` or in Beaker's `testinfo.desc`. */
export interface TaskMetadata {
  name?: string;
  description?: string;
  owner?: string;
  license?: string;
  version?: string;
  path?: string;
  priority?: string;
  kickstart?: string;
  confidential?: boolean;
  destructive?: boolean;
  /** A command line, run in the task's folder. */
  entryPoint?: string;
  /** In seconds. */
  maxTime?: number;
  noLocalWatchdog?: boolean;
  usePty?: boolean;
  /** Packages to install; `-name` is one to remove. */
  dependencies: string[];
  softDependencies: string[];
  /** Other folders of the task's own repository. */
  repoRequires: string[];
  /** Other tasks, as `test(/name)` or `library(name)`. */
  rhtsRequires: string[];
  provides: string[];
  runFor: string[];
  types: string[];
  bugs: string[];
  options: string[];
  needs: string[];
  architectures: Selection;
  releases: Selection;
  environment: Record<string, string>;
}

export function emptyMetadata(): TaskMetadata {
  return {
    dependencies: [],
    softDependencies: [],
    repoRequires: [],
    rhtsRequires: [],
    provides: [],
    runFor: [],
    types: [],
    bugs: [],
    options: [],
    needs: [],
    architectures: { only: [], except: [] },
    releases: { only: [], except: [] },
    environment: {},
  };
}

export function selects({ only, except }: Selection, value: string): boolean {
  return !except.includes(value) && (only.length === 0 || only.includes(value));
}

/** The seconds in `90`, `90s`, `10m`, `2h` or `1d`. */
export function parseDuration(text: string): number {
  const [, count, unit = ''] = /^(\d+) ?([dhms]?)$/.exec(text.trim().toLowerCase()) ?? [];
  if (count === undefined) throw new InputError(`"${text}" is not a time; write 90, 90s, 10m, 2h or 1d`);
  const seconds = Number(count) * (SECONDS_IN[unit] ?? 1);
  if (seconds > MAX_SECONDS) throw new InputError(`"${text}" is more than a year`);
  return seconds;
}

export function parseBoolean(text: string): boolean {
  if (/^(true|yes|y|on|1)$/i.test(text)) return true;
  if (/^(false|no|n|off|0)$/i.test(text)) return false;
  throw new InputError(`"${text}" is neither yes nor no`);
}

export function parseAssignment(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw new InputError(`"${text}" is not NAME=value`);
  return [text.slice(0, at).trim(), text.slice(at + 1)];
}

/** Calls `read` with each trimmed line that is no comment, and throws all that it refused, with their lines. */
export function readLines(text: string, read: (line: string) => void): void {
  if (text.length > MAX_FILE_LENGTH) throw new InputError('the file is larger than 1 MiB');
  const faults: Fault[] = [];
  for (const [index, raw] of text.split(/\r\n?|\n/).entries()) {
    const line = raw.trim();
    if (line === '' || line.startsWith('#')) continue;
    try {
      read(line);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      faults.push({ line: index + 1, message: error.message });
    }
  }
  if (faults.length > 0) throw new InputError(faults);
}
