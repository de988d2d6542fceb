import { systemAccess } from '../../../schemas/system-access.ts';
import type { AssignedSystem, System, SystemCounts } from '../../../schemas/system.ts';
import type { Fleet, Machine } from '../queue/fleet.ts';
import { may, type Person } from './permissions.ts';

export const ACCESS_FIELDS = Object.keys(systemAccess) as (keyof typeof systemAccess)[];

/** The system with its reservation, as permissions and searches need it. */
export function whole({ system, usage }: Machine): System {
  return { ...system, reservation: usage.reservation };
}

export function withoutPassword<T extends Pick<System, 'power'>>(system: T): T {
  return system.power ? { ...system, power: { ...system.power, password: undefined } } : system;
}

export function canSee(person: Person, machine: Machine, fleet: Fleet): boolean {
  return (
    (person.name !== undefined && person.name === machine.usage.reservation?.user) ||
    may(person, 'view', machine.system, fleet.poolNamed)
  );
}

export function viewOf(machine: Machine, person: Person, fleet: Fleet): System {
  const system = withoutPassword(whole(machine));
  if (!may(person, 'view_power', system, fleet.poolNamed))
    for (const field of ACCESS_FIELDS) system[field] = undefined;
  return system;
}

/** With the password. */
export function accessOf(system: System): AssignedSystem {
  const { fqdn, kind, arch, lab, hardware, installOptions, releaseAction, reprovisionDistroTreeId } = system;
  const { vendor, model, hypervisor, memory } = hardware ?? {};
  return {
    fqdn,
    kind,
    arch,
    lab,
    hardware: hardware && { vendor, model, hypervisor, memory },
    installOptions,
    releaseAction,
    reprovisionDistroTreeId,
    ...Object.fromEntries(ACCESS_FIELDS.map((field) => [field, system[field]])),
  };
}

export function isFree({ system, usage }: Machine): boolean {
  return system.condition === 'Automated' && !usage.reservation && !system.loan;
}

export function countSystems(machines: readonly Machine[]): SystemCounts {
  const counts = { systems: 0, free: 0, running: 0, reserved: 0, loaned: 0, manual: 0, broken: 0 };
  for (const machine of machines) {
    const { system, usage } = machine;
    if (system.condition === 'Removed') continue;
    counts.systems++;
    if (isFree(machine)) counts.free++;
    if (usage.reservation) counts[usage.reservation.recipeId === undefined ? 'reserved' : 'running']++;
    if (system.loan) counts.loaned++;
    if (system.condition === 'Manual') counts.manual++;
    if (system.condition === 'Broken') counts.broken++;
  }
  return counts;
}
