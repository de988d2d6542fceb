import { spawnSync } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

export type Say = (line: string) => void;

/** The first executable of that name in the given folders, then on PATH. */
export function findProgram(name: string, folders: readonly string[] = []): string | undefined {
  return [...folders, ...(process.env.PATH ?? '').split(delimiter)]
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

function asRoot(): string[] | undefined {
  if (process.getuid?.() === 0) return [];
  // On a terminal sudo can ask for the password; elsewhere it must need none.
  const usable =
    findProgram('sudo') && (process.stdin.isTTY || spawnSync('sudo', ['-n', 'true']).status === 0);
  return usable ? ['sudo'] : undefined;
}

/** Installs Debian packages, or fails with the command that an administrator must run. */
export function installPackages(packages: readonly string[], why: string, say: Say): void {
  const install = ['apt-get', 'install', '--yes', '--no-install-recommends', ...packages];
  const prefix = findProgram('apt-get') ? asRoot() : undefined;
  const advice = findProgram('apt-get')
    ? `Run this, then try again:\n  sudo ${install.join(' ')}`
    : `Install ${packages.join(' and ')} with your system's package manager, then try again.`;
  if (!prefix) throw new Error(`${why} ${advice}`);

  say(`${why} Installing: ${[...prefix, ...install].join(' ')}`);
  const run = (words: string[]): ReturnType<typeof spawnSync> => {
    const [command, ...args] = [...prefix, 'env', 'DEBIAN_FRONTEND=noninteractive', ...words] as [
      string,
      ...string[],
    ];
    return spawnSync(command, args, { stdio: ['inherit', 'ignore', 'pipe'] });
  };
  // An update fails for a single broken source, which need not stop the install.
  run(['apt-get', 'update']);
  const { status, stderr } = run(install);
  if (status !== 0) throw new Error(`apt-get failed:\n${String(stderr).trim()}\n${advice}`);
}
