// Boots a kernel in QEMU with the harness added: `writeInitramfs`, then `qemuCommand` with `harnessOptions`.
export {
  bestAccelerator,
  consoleOptions,
  DEFAULT_GUEST,
  diskFormat,
  type Guest,
  harnessOptions,
  OFFLINE_OPTION,
  qemuCommand,
  urlFromGuest,
} from './command.ts';
export { type GuestLine, readGuestLine } from './guest-lines.ts';
export { type OfflineTask, writeInitramfs } from './initramfs.ts';
