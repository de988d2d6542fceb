import { type Environment, which } from './shell.ts';

interface PackageManager {
  /** The program and its options. */
  command: string[];
  install: string[];
  remove: string[];
  /** Tells by its exit code whether a package is installed. */
  query?: string[];
}

const RPM = { install: ['install'], remove: ['remove'], query: ['rpm', '-q', '--quiet', '--whatprovides'] };
const KNOWN: PackageManager[] = [
  { command: ['dnf', '-y'], ...RPM },
  { command: ['yum', '-y'], ...RPM },
  { command: ['zypper', '--non-interactive'], ...RPM },
  { command: ['apt-get', '-y'], install: ['install'], remove: ['remove'] },
  { command: ['apk'], install: ['add'], remove: ['del'] },
];

const words = (text: string | undefined): string[] | undefined => text?.split(/\s+/).filter(Boolean);

/** The machine's own, changed by restraint's RSTRNT_PKG_* variables. */
export function packageManager(env: Environment): PackageManager | undefined {
  const chosen = words(env.RSTRNT_PKG_CMD);
  const known = KNOWN.find(({ command: [program = ''] }) =>
    chosen ? chosen[0] === program : which(program, env.PATH),
  );
  const program = chosen ?? known?.command.slice(0, 1);
  if (!program) return undefined;
  return {
    command: [...program, ...(words(env.RSTRNT_PKG_ARGS) ?? known?.command.slice(1) ?? ['-y'])],
    install: words(env.RSTRNT_PKG_INSTALL) ?? known?.install ?? RPM.install,
    remove: words(env.RSTRNT_PKG_REMOVE) ?? known?.remove ?? RPM.remove,
    query: known?.query,
  };
}
