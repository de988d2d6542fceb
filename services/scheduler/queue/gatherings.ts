// A multi-host set whose turn has come gathers its systems: it claims one for each recipe, and holds those that are
// idle until the others are free too.
//
// - A set claims a full matching or nothing, and no system is claimed twice. So no two sets wait for each other.
// - It claims only systems that are idle or run a recipe, so every claim comes to an end.
// - Only a higher priority or a lower ticket takes a claim away, and tickets only rise. So no set is passed for ever.
// - A system that has stood idle for too long is lent to any set that can start on it at once.
import type { Fleet } from './fleet.ts';
import type { Waiting } from './waiting.ts';

/** The time limit doubles after each lapse, so that a set also gets through among long recipes. */
export const MAX_DOUBLINGS = 5;

export interface Gathering {
  readonly set: Waiting;
  readonly lab: string;
  /** One for each recipe. */
  slots: number[];
  /** The recipes for which a further idle system would bring the set closer to its start. */
  lacking: Waiting['recipes'];
  /** The systems on which it has let another set go first. */
  readonly lent: Set<number>;
}

/** By the priority as asked for: the bump of small sets must not starve a large one. */
function bySeniority(a: Waiting, b: Waiting): number {
  const ticket = ({ standing }: Waiting): number => standing.ticket ?? Number.MAX_SAFE_INTEGER;
  return b.asked - a.asked || ticket(a) - ticket(b);
}

export class Gatherings {
  /** Gatherings whose claims may no longer be the best, or valid. */
  readonly stale = new Set<Gathering>();
  private readonly bySet = new Map<number, Gathering>();
  private readonly bySlot = new Map<number, Gathering>();

  constructor(
    private readonly fleet: Fleet,
    private readonly holdMs: number,
  ) {}

  of(set: Waiting): Gathering | undefined {
    return this.bySet.get(set.id);
  }

  claiming(slot: number): Gathering | undefined {
    return this.bySlot.get(slot);
  }

  mayClaim(set: Waiting, slot: number): boolean {
    const holder = this.bySlot.get(slot)?.set;
    return !holder || holder === set || bySeniority(set, holder) < 0;
  }

  isOverdue(slot: number, { set }: Gathering, now: number): boolean {
    const patience = this.holdMs * 2 ** Math.min(set.standing.lapses, MAX_DOUBLINGS);
    return now - this.fleet.at(slot).usage.idleSince >= patience;
  }

  mayStartOn(set: Waiting, slot: number, now: number): boolean {
    const holder = this.bySlot.get(slot);
    return !holder || this.mayClaim(set, slot) || this.isOverdue(slot, holder, now);
  }

  overdue(now: number): number[] {
    return [...this.bySlot].flatMap(([slot, holder]) =>
      this.fleet.idle.has(slot) && this.isOverdue(slot, holder, now) ? [slot] : [],
    );
  }

  /** The most senior gathering that a newly idle system would bring closer to its start. */
  nextFor(slot: number): Gathering | undefined {
    const { lab } = this.fleet.at(slot).system;
    let best = this.bySlot.get(slot);
    for (const gathering of this.bySet.values()) {
      const { set, lacking } = gathering;
      if (gathering.lab !== lab || (best && bySeniority(set, best.set) >= 0)) continue;
      const helps = lacking.some(({ demand }) => demand.candidates.has(slot)) && !set.avoided.includes(slot);
      if (helps && this.fleet.opensTo(slot, set.owner)) best = gathering;
    }
    return best;
  }

  /** Makes these the set's claims. Returns the slots that it gave up. */
  claim(set: Waiting, lab: string, slots: number[]): number[] {
    const gathering = this.of(set) ?? { set, lab, slots: [], lacking: [], lent: new Set() };
    const dropped = this.unclaim(gathering).filter((slot) => !slots.includes(slot));
    for (const slot of slots) {
      this.unsettle(slot);
      this.bySlot.set(slot, gathering);
    }
    gathering.slots = slots;
    gathering.lacking = this.lacking(gathering);
    this.bySet.set(set.id, gathering);
    return dropped;
  }

  /** Returns the slots that the set had claimed. */
  dissolve(set: Waiting): number[] {
    const gathering = this.of(set);
    this.bySet.delete(set.id);
    return gathering ? this.unclaim(gathering) : [];
  }

  /** Something has happened to a system, so whoever claims it must think again. */
  unsettle(slot: number): void {
    const gathering = this.bySlot.get(slot);
    if (gathering) this.stale.add(gathering);
  }

  private unclaim(gathering: Gathering): number[] {
    this.stale.delete(gathering);
    return gathering.slots.filter((slot) => this.bySlot.get(slot) === gathering && this.bySlot.delete(slot));
  }

  /** Those without an idle system, and those whose idle system one of these could take over. */
  private lacking({ set, slots }: Gathering): Waiting['recipes'] {
    const lacking = new Set(set.recipes.filter((_, index) => !this.fleet.idle.has(slots[index] ?? 0)));
    for (const { demand } of lacking) {
      set.recipes.forEach((recipe, index) => {
        if (demand.candidates.has(slots[index] ?? 0)) lacking.add(recipe);
      });
    }
    return [...lacking];
  }
}
