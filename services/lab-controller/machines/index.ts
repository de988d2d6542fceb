import type { SystemKind } from '../../../schemas/system.ts';
import { localMachine } from './local.ts';
import type { Assignment, Machine } from './machine.ts';
import { netbootMachine } from './netboot.ts';
import { qemuMachine } from './qemu.ts';
import { sshMachine } from './ssh.ts';

const KINDS: Record<SystemKind, (assignment: Assignment) => Machine> = {
  local: localMachine,
  qemu: qemuMachine,
  netboot: netbootMachine,
  ssh: sshMachine,
};

export function machineFor(assignment: Assignment): Machine {
  return KINDS[assignment.plan.system.kind](assignment);
}
