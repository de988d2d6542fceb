import type { Lab, Pool, Reservation, System } from '../../../schemas/system.ts';
import { Bitset } from './bitset.ts';

/** A system remembers this many of the owners that it has served. */
const OWNERS_REMEMBERED = 32;

/** What changes as recipes come and go. It is kept apart, so that no condition can depend on it. */
export interface Usage {
  reservation?: Reservation;
  /** In milliseconds. */
  idleSince: number;
  /** The latest comes last. */
  recentOwners: string[];
  /** When it last ran a recipe well, or was repaired. */
  goodAt: number;
  /** The lab faults since then. */
  faults: { jobId: number; recipeId: number; at: string; fault: string }[];
}

export function unused(now: number): Usage {
  return { idleSince: now, recentOwners: [], goodAt: 0, faults: [] };
}

export interface Machine {
  /** Its bit in every Bitset. Systems are marked Removed, never deleted, so a slot is never reused. */
  readonly slot: number;
  system: System;
  usage: Usage;
}

function groupOf(groups: Map<string, Bitset>, name: string): Bitset {
  const group = groups.get(name) ?? new Bitset();
  groups.set(name, group);
  return group;
}

function isSingleProcessorMetal({ hardware, kind }: System): boolean {
  return hardware?.cpu?.processors === 1 && !hardware.hypervisor && kind !== 'qemu';
}

/** All systems, pools and labs, and which systems are in use. */
export class Fleet {
  readonly machines: Machine[] = [];
  readonly pools = new Map<string, Pool>();
  /** The labs whose controllers have started at least once. Only they have a queue on the bus. */
  readonly labs = new Map<string, Lab>();
  readonly everything = new Bitset();
  readonly byLab = new Map<string, Bitset>();
  /** Unused, and offered to the queue already. */
  readonly idle = new Bitset();
  /** Sure to be offered: it runs a recipe, or has just become free. A person's reservation may never end. */
  readonly coming = new Bitset();
  /** Systems that have changed their lab, which matters to multi-host sets even if no condition asks. */
  readonly moved = new Set<number>();
  private readonly byOwner = new Map<string, Bitset>();
  private readonly pooled = new Bitset();
  private readonly scarce = new Bitset();
  private readonly byName = new Map<string, Machine>();

  readonly poolNamed = (name: string): Pool | undefined => this.pools.get(name.toLowerCase());

  named(fqdn: string): Machine | undefined {
    return this.byName.get(fqdn.toLowerCase());
  }

  at(slot: number): Machine {
    const machine = this.machines[slot];
    if (!machine) throw new RangeError(`no system has the slot ${slot}`);
    return machine;
  }

  put(system: System, usage: Usage): Machine {
    const machine = this.named(system.fqdn) ?? { slot: this.machines.length, system, usage };
    this.byLab.get(machine.system.lab ?? '')?.put(machine.slot, false);
    this.byOwner.get(machine.system.owner)?.put(machine.slot, false);
    if (machine.system.lab !== system.lab) this.moved.add(machine.slot);
    machine.system = system;
    this.machines[machine.slot] = machine;
    this.byName.set(system.fqdn.toLowerCase(), machine);
    this.everything.put(machine.slot, true);
    if (system.lab !== undefined) groupOf(this.byLab, system.lab).put(machine.slot, true);
    groupOf(this.byOwner, system.owner).put(machine.slot, true);
    this.pooled.put(machine.slot, system.pools.length > 0);
    this.scarce.put(machine.slot, isSingleProcessorMetal(system));
    this.setUsage(machine, usage);
    return machine;
  }

  /** An unused system is not `idle` yet: the allocator offers it first. */
  setUsage(machine: Machine, usage: Usage): void {
    machine.usage = usage;
    this.idle.put(machine.slot, false);
    this.coming.put(machine.slot, !usage.reservation || usage.reservation.recipeId !== undefined);
  }

  occupy(machine: Machine, reservation: Reservation): void {
    const others = machine.usage.recentOwners
      .filter((owner) => owner !== reservation.user)
      .slice(1 - OWNERS_REMEMBERED);
    this.setUsage(machine, { ...machine.usage, reservation, recentOwners: [...others, reservation.user] });
  }

  /** A system serves owners in turn: the lowest number is next. */
  turnOf(slot: number, owner: string): number {
    return this.at(slot).usage.recentOwners.indexOf(owner);
  }

  labIsOpen(lab: string | undefined): boolean {
    return this.labs.get(lab ?? '')?.disabled === false;
  }

  /** A candidate that is closed for now stays a candidate: loans end, and labs come back. */
  opensTo(slot: number, owner: string): boolean {
    const { lab, loan } = this.at(slot).system;
    return (loan === undefined || loan.to === owner) && this.labIsOpen(lab);
  }

  /** Beaker's order: one's own, then pooled, then the rest; single-processor bare metal last in each. */
  byPreference(systems: Bitset, owner: string): Bitset[] {
    const own = this.byOwner.get(owner) ?? new Bitset();
    const others = systems.copy().drop(own);
    return [systems.copy().keep(own), others.copy().keep(this.pooled), others.drop(this.pooled)].flatMap(
      (group) => [group.copy().drop(this.scarce), group.keep(this.scarce)],
    );
  }
}
