import { execFile } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { machine } from 'node:os';
import { promisify } from 'node:util';
import { KIT } from './kit.ts';

type Accelerator = 'kvm' | 'tcg';

export interface Guest {
  /** Without one, the guest boots from its disk. */
  kernel?: string;
  initrd?: string;
  cmdline?: string;
  disk?: { path: string; format: 'raw' | 'qcow2' };
  /** In MiB. */
  memory?: number;
  cpus?: number;
  accelerator: Accelerator;
  args?: readonly string[];
}

export const DEFAULT_GUEST = { memory: 1024, cpus: 1 };

/** Under this address a guest reaches its host's loopback. */
const HOST_FROM_GUEST = '10.0.2.2';

const BOARDS: Record<string, { args: string[]; console: string } | undefined> = {
  x86_64: { args: [], console: 'ttyS0' },
  aarch64: { args: ['-machine', 'virt'], console: 'ttyAMA0' },
};

function board(): { program: string; args: string[]; console: string } {
  const known = BOARDS[machine()];
  if (!known)
    throw new Error(`QEMU guests run on ${Object.keys(BOARDS).join(' and ')} hosts, not on ${machine()}.`);
  return { program: `qemu-system-${machine()}`, ...known };
}

/** The same place as a guest must name it. */
export function urlFromGuest(url: string): string {
  return url.replace(
    /^([a-z+]+:\/\/(?:[^/@]*@)?)(?:localhost|127(?:\.\d+){3}|0\.0\.0\.0)(?=[:/]|$)/i,
    `$1${HOST_FROM_GUEST}`,
  );
}

/** Sends the kernel's messages to the serial port, and makes a panic end QEMU at once. */
export function consoleOptions(): string {
  return `console=${board().console} panic=-1`;
}

/** On a recipe's command line, it says that the kernel has no network, so its guest boots without the harness. */
export const OFFLINE_OPTION = 'retort_offline=1';

/** The kernel command line that goes with `writeInitramfs`. */
export function harnessOptions({ rootDisk = false, tasksDone = 0 } = {}): string {
  // An emulated timer may fail the kernel's check on a busy host.
  return `${consoleOptions()} no_timer_check log_buf_len=4M rdinit=${KIT}/init retort_skip=${tasksDone}${rootDisk ? ' retort_root=1' : ''}`;
}

export async function diskFormat(path: string): Promise<'raw' | 'qcow2'> {
  const file = await open(path);
  try {
    const { buffer } = await file.read(Buffer.alloc(4), 0, 4, 0);
    return buffer.toString('latin1') === 'QFI\xfb' ? 'qcow2' : 'raw';
  } finally {
    await file.close();
  }
}

/** The program and its arguments. The console is its standard output, and it exits when the guest reboots. */
export function qemuCommand(guest: Guest): [string, ...string[]] {
  const { program, args } = board();
  const { kernel, initrd, cmdline, disk, accelerator } = guest;
  const option = (name: string, value: string | undefined): string[] =>
    value === undefined ? [] : [name, value];
  return [
    program,
    ...args,
    ...['-accel', accelerator, '-cpu', 'max'],
    ...['-m', String(guest.memory ?? DEFAULT_GUEST.memory), '-smp', String(guest.cpus ?? DEFAULT_GUEST.cpus)],
    ...['-nodefaults', '-no-user-config', '-display', 'none', '-serial', 'stdio', '-no-reboot'],
    ...['-netdev', 'user,id=net', '-device', 'virtio-net-pci,netdev=net,romfile='],
    ...option('-kernel', kernel),
    ...option('-initrd', initrd),
    ...option('-append', cmdline),
    ...option('-drive', disk && `file=${disk.path.replaceAll(',', ',,')},format=${disk.format},if=virtio`),
    ...(guest.args ?? []),
  ];
}

/** Working KVM needs a tenth of this to run the firmware. */
const KVM_PROBE_MS = 1500;

/** Some nested hosts offer a KVM that is far slower than emulation, so it is tried before it is trusted. */
async function probeKvm(): Promise<void> {
  accessSync('/dev/kvm', constants.R_OK | constants.W_OK);
  if (machine() !== 'x86_64') return;
  const firmwareOnly = '-accel kvm -m 32 -nodefaults -display none -no-reboot -boot reboot-timeout=0'.split(
    ' ',
  );
  await promisify(execFile)(board().program, firmwareOnly, { timeout: KVM_PROBE_MS, killSignal: 'SIGKILL' });
}

let best: Promise<Accelerator> | undefined;

export function bestAccelerator(): Promise<Accelerator> {
  return (best ??= probeKvm().then(
    () => 'kvm',
    () => 'tcg',
  ));
}
