import { isIPv4, isIPv6 } from 'node:net';
import { InputError } from '../errors/index.ts';
import { diskCommands } from './disks.ts';
import { type Install, type Lines, word } from './install.ts';
import { splitWords, valueOf } from './options.ts';
import { installSource, repoCommands } from './sources.ts';

const MODES = ['cmdline', 'text', 'graphical', 'vnc'];

function netmask(prefix: number): string {
  return [0, 8, 16, 24].map((before) => 256 - 2 ** (8 - Math.min(8, Math.max(0, prefix - before)))).join('.');
}

function staticNetwork(entry: string): string {
  const [, device = '', address = '', prefix = ''] = /^([^,]+),([^/]+)\/(\d+)$/.exec(entry) ?? [];
  const start = `network --bootproto=static --device=${word(device)}`;
  if (isIPv4(address) && Number(prefix) <= 32)
    return `${start} --ip=${address} --netmask=${netmask(Number(prefix))}`;
  if (isIPv6(address)) return `${start} --noipv4 --ipv6=${word(`${address}/${prefix}`)}`;
  throw new InputError(`ks_meta: "${entry}" in static_networks is not DEVICE,ADDRESS/PREFIX`);
}

function networks({ meta, system }: Install): Lines {
  const entries = (name: string): string[] => valueOf(meta, name)?.split(';').filter(Boolean) ?? [];
  if (meta.has('no_networks')) return [];
  return [
    `network --bootproto=dhcp --hostname=${word(system.fqdn)}`,
    entries('dhcp_networks').map((device) => `network --bootproto=dhcp --device=${word(device)}`),
    entries('static_networks').map(staticNetwork),
  ];
}

/** The part of the stock kickstart before its sections. */
export function stockCommands(install: Install): Lines {
  const { meta, kernelOptionsPost, generation } = install;
  /** A command whose arguments are the ks_meta value of the same name. */
  const passed = (name: string): string | undefined => {
    const value = valueOf(meta, name);
    return value && [name, ...splitWords(value).map(word)].join(' ');
  };
  const [mode, password, ports] = ['mode', 'password', 'firewall'].map((name) => valueOf(meta, name));
  if (mode && !MODES.includes(mode)) throw new InputError(`ks_meta: mode must be one of ${MODES.join(', ')}`);
  const source = [installSource(install), repoCommands(install)];
  // Someone will answer the installer's questions.
  if (meta.has('manual')) return [source, mode];
  return [
    source,
    mode ?? 'text',
    networks(install),
    ['lang', 'keyboard', 'timezone', 'selinux', 'firstboot', 'ignoredisk'].map(passed),
    generation < 8 && passed('auth'),
    password ? `rootpw --iscrypted ${word(password)}` : 'rootpw --lock',
    ports ? `firewall --enabled --port=${word(ports)}` : 'firewall --disabled',
    meta.has('skipx') && 'skipx',
    // Without --leavebootorder, a UEFI or POWER machine would stop trying the network first.
    `bootloader --leavebootorder${kernelOptionsPost && ` --append=${word(kernelOptionsPost)}`}`,
    diskCommands(install),
    'reboot',
  ];
}
