// What the harness asks of, and does to, the machine under it.
import { existsSync } from 'node:fs';
import { capture, type Environment, textOf, which } from './shell.ts';

const FLUSH_LIMIT_MS = 120_000;

const hasSystemd = (): boolean => existsSync('/run/systemd/system');

export function osRelease(): Record<string, string> {
  const lines = (textOf('/etc/os-release') ?? '').matchAll(/^(\w+)=["']?(.*?)["']?$/gm);
  return Object.fromEntries([...lines].map(([, name = '', value = '']) => [name, value]));
}

/** As Beaker names it: Fedora40, RedHatEnterpriseLinux9, CentOSStream10. */
export function guessOsMajor(): string | undefined {
  const { NAME, VERSION_ID = '' } = osRelease();
  return NAME?.replace(/^(Fedora|Debian) .*/, '$1')
    .replace(/\W/g, '')
    .concat(VERSION_ID.split('.')[0] ?? '');
}

export async function isShuttingDown(): Promise<boolean> {
  return hasSystemd() && (await capture(['systemctl', 'is-system-running'])).stdout.trim() === 'stopping';
}

/** Lab machines try the network first, so on UEFI the next boot is pointed at the present entry. */
export async function prepareReboot(env: Environment): Promise<void> {
  if (existsSync('/sys/firmware/efi') && which('efibootmgr')) {
    const current = /^BootCurrent: (\w+)/m.exec((await capture(['efibootmgr'])).stdout)?.[1];
    if (current) await capture(['efibootmgr', '-n', current]);
    // If no reboot follows, the entry must not get in the way of the next installation.
    const seconds = Number(env.NEXTBOOT_VALID_TIME ?? 180);
    if (current && seconds > 0) setTimeout(() => void capture(['efibootmgr', '-N']), seconds * 1000).unref();
  }
  await capture(['sync'], { timeout: FLUSH_LIMIT_MS });
}

/** Starts a reboot, and never returns unless that failed. */
export async function reboot(): Promise<never> {
  const fallback = hasSystemd() || existsSync('/run/initctl') ? 'shutdown -r now' : 'reboot -f';
  const command = process.env.RETORT_REBOOT_COMMAND ?? fallback;
  const { ok, stderr } = await capture(['sh', '-c', command]);
  if (!ok && !(await isShuttingDown())) throw new Error(`"${command}" failed: ${stderr}`);
  return awaitShutdown();
}

export const awaitShutdown = (): Promise<never> => new Promise(() => undefined);
