import { InputError } from '../../libs/errors/index.ts';

const MAX_PATH_BYTES = 1000;

/** The one spelling of a file's path. It is only ever a key: contents are stored under ids of our own. */
export function storedPath(...parts: string[]): string {
  const segments = parts
    .flatMap((part) => part.split('/'))
    .filter((segment) => segment !== '' && segment !== '.');
  const path = segments.join('/');
  if (path === '') throw new InputError('the path is empty');
  if (segments.includes('..')) throw new InputError('a path may not contain ".."');
  if (/[\p{Cc}\p{Cs}\\]/u.test(path))
    throw new InputError('a path may not contain control characters or backslashes');
  if (Buffer.byteLength(path) > MAX_PATH_BYTES)
    throw new InputError(`a path may have at most ${MAX_PATH_BYTES} bytes`);
  return path;
}

/** The folder that a form names: its `path`, or else one made of the build's properties. */
export function folderOf(form: ReadonlyMap<string, string>): string {
  const field = (name: string): string | undefined => (form.get(name) === '' ? undefined : form.get(name));
  const path = field('path');
  if (path !== undefined) return path;
  const config = field('defconfig_full') ?? field('defconfig');
  const missing = [
    ...['job', 'kernel', 'arch'].filter((name) => !field(name)),
    ...(config ? [] : ['defconfig']),
  ];
  if (missing.length > 0)
    throw new InputError(`the form has no "path", and lacks ${missing.join(', ')} to make one`);
  const [job, branch, kernel, arch = '', lab] = ['job', 'git_branch', 'kernel', 'arch', 'lab_name'].map(
    field,
  );
  // Clients from before `git_branch` expect the layout of their time.
  const parts = branch
    ? [job, branch, kernel, arch, config, lab]
    : [job, kernel, `${arch}-${config ?? ''}`, lab];
  return parts.filter(Boolean).join('/');
}

/** Paths that start with a prefix, as a range that an index can serve. */
export function under(prefix: string): { $gte: string; $lt: string } {
  return { $gte: prefix, $lt: `${prefix}\u{10ffff}` };
}

export interface Expiry {
  prefix: string;
  /** Longer prefixes, which have rules of their own. */
  except: string[];
  before: Date;
}

export function expiries(retentionDays: Record<string, number>, now: Date): Expiry[] {
  const rules = Object.entries(retentionDays).map(([prefix, days]) => ({
    prefix: prefix.replace(/^\/+/, ''),
    days,
  }));
  return rules
    .filter(({ days }) => days > 0)
    .map(({ prefix, days }) => ({
      prefix,
      except: rules
        .map((rule) => rule.prefix)
        .filter((other) => other !== prefix && other.startsWith(prefix)),
      before: new Date(now.getTime() - days * 86_400_000),
    }));
}

const TEXT =
  /(\.(log|txt|out|tap|ktap|patch|diff|mbox|config|cfg|json|ya?ml|xml|html?|svg|js|css|md|csv|sh|report|result)|\/(config|dmesg))$/i;
const PICTURES: Record<string, string> = { png: 'image/png', jpg: 'image/jpeg', jpeg: 'image/jpeg' };

/** No uploaded file may run in a browser as one of our pages, so markup and scripts are served as plain text. */
export function mediaTypeOf(path: string): string {
  const picture = Object.entries(PICTURES).find(([extension]) =>
    path.toLowerCase().endsWith(`.${extension}`),
  )?.[1];
  return picture ?? (TEXT.test(path) ? 'text/plain; charset=utf-8' : 'application/octet-stream');
}

export function fileUrl(publicUrl: string, path: string): string {
  return `${publicUrl}/files/${path.split('/').map(encodeURIComponent).join('/')}`;
}
