// restraint's `metadata` is a GLib key file: `key[Variant]=` overrides `key=`, and lists split at `;`.
import { InputError } from '../errors/index.ts';
import {
  emptyMetadata,
  parseAssignment,
  parseBoolean,
  parseDuration,
  readLines,
  type TaskMetadata,
} from './model.ts';

const ESCAPES: Record<string, string> = { s: ' ', n: '\n', t: '\t', r: '\r', '\\': '\\' };

const unescape = (value: string): string => value.replace(/\\(.)/g, (all, c: string) => ESCAPES[c] ?? all);

const items = (value: string): string[] =>
  value
    .split(/(?<!\\);/)
    .map((item) => unescape(item.trim().replaceAll('\\;', ';')))
    .filter(Boolean);

const packages = (value: string): string[] => items(value).flatMap((item) => item.split(/\s+/));

const KEYS: Record<string, (value: string) => Partial<TaskMetadata>> = {
  'general.name': (value) => ({ name: unescape(value) }),
  'general.description': (value) => ({ description: unescape(value).replace(/^"(.*)"$/s, '$1') }),
  'general.owner': (value) => ({ owner: unescape(value) }),
  'general.license': (value) => ({ license: unescape(value) }),
  'general.version': (value) => ({ version: unescape(value) }),
  // restraint never reads these two, so odd values are in use and must not stop a task.
  'general.confidential': (value) => ({ confidential: /^(y|true|1)/i.test(value) }),
  'general.destructive': (value) => ({ destructive: /^(y|true|1)/i.test(value) }),
  'restraint.entry_point': (value) => ({ entryPoint: unescape(value) }),
  'restraint.max_time': (value) => ({ maxTime: parseDuration(value) }),
  'restraint.no_localwatchdog': (value) => ({ noLocalWatchdog: parseBoolean(value) }),
  'restraint.use_pty': (value) => ({ usePty: parseBoolean(value) }),
  'restraint.dependencies': (value) => ({ dependencies: packages(value) }),
  'restraint.softdependencies': (value) => ({ softDependencies: packages(value) }),
  'restraint.reporequires': (value) => ({ repoRequires: items(value) }),
  'restraint.environment': (value) => ({
    environment: Object.fromEntries(items(value).map(parseAssignment)),
  }),
};

/** Unknown sections and keys are ignored, as other tools keep their own in this file. */
export function parseMetadata(text: string, { osMajor }: { osMajor?: string } = {}): TaskMetadata {
  const common = emptyMetadata();
  const forRelease: Partial<TaskMetadata> = {};
  let section: string | undefined;
  readLines(text, (line) => {
    if (line.startsWith('[') && line.endsWith(']')) {
      section = line.slice(1, -1).trim();
      return;
    }
    const [left, right] = parseAssignment(line);
    if (section === undefined) throw new InputError(`"${left}" stands before [General] or [restraint]`);
    const [key = '', release] = left.toLowerCase().split(/[[\]]/);
    const read = KEYS[`${section.toLowerCase()}.${key}`];
    const value = right.trim();
    if (!read) return;
    if (release === undefined) Object.assign(common, value && read(value));
    else if (release === osMajor?.toLowerCase()) Object.assign(forRelease, read(value));
  });
  return { ...common, ...forRelease };
}
