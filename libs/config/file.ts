import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { InputError, messageOf } from '../errors/index.ts';
import { decodeText } from '../text/decode.ts';

type Table = Record<string, unknown>;
export type Environment = Record<string, string | undefined>;

export interface SettingsFile {
  path: string;
  tables: Table;
}

export function xdgFolder(kind: 'config' | 'data' | 'cache', env: Environment = process.env): string {
  const fallback = { config: '.config', data: '.local/share', cache: '.cache' }[kind];
  const chosen = env[`XDG_${kind.toUpperCase()}_HOME`];
  return join(
    chosen === undefined || chosen === '' ? join(env.HOME ?? homedir(), fallback) : chosen,
    'retort',
  );
}

export function isTable(value: unknown): value is Table {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

/** Reads the named file, or else the first `retort.toml` of the working folder, the user and the system. */
export function readSettingsFile(named?: string, env: Environment = process.env): SettingsFile | undefined {
  const places = ['.', xdgFolder('config', env), '/etc/retort'].map((folder) => join(folder, 'retort.toml'));
  const path = named ?? env.RETORT_SETTINGS ?? places.find((place) => existsSync(place));
  if (path === undefined) return undefined;
  try {
    return { path, tables: parse(decodeText(readFileSync(path))) };
  } catch (error) {
    if (error instanceof InputError) throw error.inFile(path);
    // The rest of a TOML error quotes the file, which may hold secrets.
    const message = messageOf(error).split('\n')[0] ?? '';
    throw new InputError({ file: path, line: error instanceof TomlError ? error.line : undefined, message });
  }
}

/**
 * The file's values for a command: the top level, then `[DEFAULT]`, then each of the sections, later ones winning.
 * A component's section is named by its parts, as `['tree', 'mainline']`.
 */
export function layered(file: SettingsFile | undefined, ...sections: (string | string[])[]): Table {
  const section = (path: string | string[]): Table => {
    const table = [path]
      .flat()
      .reduce<unknown>((at, name) => (isTable(at) ? at[name] : undefined), file?.tables);
    return isTable(table) ? table : {};
  };
  return Object.assign({}, section([]), section('DEFAULT'), ...sections.map(section)) as Table;
}
