import { availableParallelism, machine, totalmem } from 'node:os';
import type { Settings } from '../../libs/config/index.ts';
import { DEFAULT_GUEST } from '../../libs/qemu/index.ts';
import type { EventObject } from '../../schemas/events/index.ts';
import { hostedName } from './recipes/plan.ts';

type HostedSystem = EventObject<'lab.controller.started'>['systems'][number];

/** The systems that the lab makes on its own host. */
export function hostedSystems({
  labName,
  localSystems,
  qemuSystems,
  qemuKernel,
  qemuInitrd,
}: Settings): HostedSystem[] {
  const several = (count: number, system: Omit<HostedSystem, 'fqdn' | 'arch'>): HostedSystem[] =>
    Array.from({ length: count }, (_, index) => ({
      fqdn: hostedName(`${system.kind}-${index + 1}`, labName),
      arch: machine(),
      ...system,
    }));
  return [
    ...several(localSystems, {
      kind: 'local',
      memory: Math.floor(totalmem() / 2 ** 20),
      processors: availableParallelism(),
    }),
    ...several(qemuSystems, {
      kind: 'qemu',
      memory: DEFAULT_GUEST.memory,
      processors: DEFAULT_GUEST.cpus,
      qemu: { kernel: qemuKernel, initrd: qemuInitrd },
    }),
  ];
}
