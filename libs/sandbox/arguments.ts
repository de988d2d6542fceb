// A sandbox starts empty, and sees only what is listed here or asked for.
import { existsSync, lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';

interface Mount {
  source: string;
  /** Where it appears inside; the same path if not given. */
  target?: string;
}

export interface Sandbox {
  /** The whole environment: nothing is inherited. `PATH` and `HOME` have defaults. */
  env?: Record<string, string>;
  cwd?: string;
  /** The host's network, loopback included. Without it there is only a private loopback. */
  network: boolean;
  readOnly?: readonly Mount[];
  writable?: readonly Mount[];
  /** Device files, such as `/dev/kvm`. Those that do not exist are left out. */
  devices?: readonly string[];
  /** Folders that must stay unseen even if they lie within the system's folders. The user's home always does. */
  hidden?: readonly string[];
  hostname?: string;
}

/** The Node.js that runs Retort, wherever the host keeps it. */
export const SANDBOX_NODE = '/run/retort/bin/node';
const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:/run/retort/bin';

const SYSTEM_FOLDERS = ['/usr', '/bin', '/sbin', '/lib', '/lib32', '/lib64', '/libx32', '/sys'];

/** /etc also holds passwords, private keys and Retort's own settings, so only these parts of it are shown. */
const ETC = `
  alternatives ca-certificates crypto-policies debian_version fedora-release gai.conf group host.conf hosts
  ld.so.cache ld.so.conf ld.so.conf.d localtime magic mime.types nsswitch.conf os-release passwd perl
  pki/ca-trust pki/tls/cert.pem pki/tls/certs pki/tls/openssl.cnf protocols python3 redhat-release resolv.conf
  services shells ssl/cert.pem ssl/certs ssl/openssl.cnf system-release terminfo timezone`
  .trim()
  .split(/\s+/)
  .map((name) => `/etc/${name}`);

function systemFolder(path: string): string[] {
  const entry = lstatSync(path, { throwIfNoEntry: false });
  if (!entry) return [];
  return entry.isSymbolicLink() ? ['--symlink', readlinkSync(path), path] : ['--ro-bind', path, path];
}

function covers(hidden: readonly string[], shown: readonly Mount[]): string[] {
  return hidden
    .filter((path) => existsSync(path))
    .map((path) => realpathSync(path))
    .flatMap((path) =>
      shown
        .filter(({ source }) => path.startsWith(`${source}/`))
        .flatMap(({ source, target = source }) => ['--tmpfs', target + path.slice(source.length)]),
    );
}

/** The options of bubblewrap for this sandbox, without the command. */
export function sandboxArguments(sandbox: Sandbox): string[] {
  const { readOnly = [], writable = [], devices = [] } = sandbox;
  const hidden = [homedir(), ...(sandbox.hidden ?? [])];
  const env = { PATH, HOME: '/tmp', ...sandbox.env };
  const bind = (option: string, mounts: readonly Mount[]): string[] =>
    mounts.flatMap(({ source, target = source }) => [option, source, target]);
  return [
    // With its own process namespace, the sandbox takes every process along when it ends.
    ...['--unshare-all', '--die-with-parent', '--new-session', '--cap-drop', 'ALL'],
    ...(sandbox.network ? ['--share-net'] : []),
    ...['--hostname', sandbox.hostname ?? 'sandbox'],
    ...SYSTEM_FOLDERS.flatMap(systemFolder),
    ...covers(hidden, [{ source: '/usr' }]),
    ...ETC.flatMap((path) => ['--ro-bind-try', path, path]),
    ...['--proc', '/proc', '--dev', '/dev', '--tmpfs', '/tmp', '--dir', '/var/tmp'],
    ...devices.flatMap((path) => ['--dev-bind-try', path, path]),
    ...['--ro-bind', process.execPath, SANDBOX_NODE],
    ...bind('--ro-bind', readOnly),
    ...covers(hidden, readOnly),
    ...bind('--bind', writable),
    ...['--chdir', sandbox.cwd ?? '/', '--clearenv'],
    ...Object.entries(env).flatMap(([name, value]) => ['--setenv', name, value]),
  ];
}
