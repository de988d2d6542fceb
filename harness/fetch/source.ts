import { InputError } from '../../libs/errors/index.ts';

/** A task's URL, taken apart: `scheme://host/path?ref#folder`. */
export interface Source {
  kind: 'git' | 'download' | 'file';
  /** Without the folder; for git also without the ref. */
  url: URL;
  ref?: string;
  folder: string;
  /** Where the repository goes below the tests folder; restraint has the same layout. */
  home: string;
}

const decode = (text: string): string => {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
};

/** A relative path that stays below its base. */
export function innerPath(path: string): string {
  const parts = path.split('/').filter((part) => part !== '' && part !== '.');
  if (parts.includes('..')) throw new InputError(`the path "${path}" leads outside`);
  return parts.join('/');
}

export const withoutSecrets = (text: string): string => text.replace(/\/\/[^/@\s]*@/g, '//');

export function parseSource(text: string): Source {
  const forcedGit = text.startsWith('git+');
  let url: URL;
  try {
    url = new URL(forcedGit ? text.slice('git+'.length) : text);
  } catch {
    throw new InputError(`"${withoutSecrets(text)}" is not a URL`);
  }
  const scheme = url.protocol.slice(0, -1);
  if (!['http', 'https', 'file', 'git', 'ssh'].includes(scheme)) {
    throw new InputError(`tasks come by http, https, file, git or ssh, not by ${scheme}`);
  }
  const folder = innerPath(decode(url.hash.slice(1)));
  const home = innerPath(`${url.hostname}/${decode(url.pathname)}`);
  url.hash = '';
  const isGit =
    forcedGit ||
    ['git', 'ssh'].includes(scheme) ||
    /\.git\/?$/.test(url.pathname) ||
    (scheme === 'file' && url.search !== '');
  if (!isGit) return { kind: scheme === 'file' ? 'file' : 'download', url, folder, home };
  const ref = decode(url.search.slice(1)) || undefined;
  if (ref?.startsWith('-')) throw new InputError(`"${ref}" is not a git ref`);
  url.search = '';
  return { kind: 'git', url, ref, folder, home };
}
