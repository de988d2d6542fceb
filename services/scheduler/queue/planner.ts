// Finds systems for a set. It changes nothing.
import type { Bitset } from './bitset.ts';
import type { Fleet } from './fleet.ts';
import type { Gatherings } from './gatherings.ts';
import { matchAll } from './matching.ts';
import type { Waiting } from './waiting.ts';

/** One slot for each recipe. */
export type Plan = number[];

function match({ recipes }: Waiting, slots: number[]): Plan | undefined {
  return matchAll(recipes, new Set(slots), ({ demand }, slot) => demand.candidates.has(slot));
}

/** A recipe among n needs at most n choices: the others cannot take them all. */
function firstChoices({ recipes }: Waiting, within: Bitset, test: (slot: number) => boolean): number[] {
  return recipes.flatMap(({ demand }) => demand.candidates.select(within, test, recipes.length));
}

export class Planner {
  constructor(
    private readonly fleet: Fleet,
    private readonly gatherings: Gatherings,
    private readonly random: () => number,
  ) {}

  /** Whether some lab could run the set, if all its systems but these were free. */
  isPossible(set: Waiting, without: readonly number[] = []): boolean {
    if (set.recipes.some(({ demand }) => demand.count === 0)) return false;
    if (set.recipes.length === 1 && without.length === 0) return true;
    const allowed = (slot: number): boolean => !without.includes(slot);
    return [...this.fleet.byLab.values()].some((lab) => match(set, firstChoices(set, lab, allowed)));
  }

  /** The systems of earlier lab faults that the set can do without; the latest fault counts first. */
  avoidable(set: Waiting): number[] {
    const avoided: number[] = [];
    for (const fqdn of set.avoid.toReversed()) {
      const slot = this.fleet.named(fqdn)?.slot;
      if (slot !== undefined && this.isPossible(set, [...avoided, slot])) avoided.push(slot);
    }
    return avoided;
  }

  /** The best systems on which the set can start now, in any lab. */
  anywhere(set: Waiting, now: number): Plan | undefined {
    const { fleet } = this;
    const best = this.preferred(set, fleet.idle, now);
    if (set.recipes.length === 1 || best.length === 0) return match(set, best);
    // The labs of the best systems are tried first.
    for (const lab of new Set([...best.map((slot) => fleet.at(slot).system.lab), ...fleet.byLab.keys()])) {
      const plan = match(set, this.preferred(set, this.membersOf(lab, fleet.idle), now));
      if (plan) return plan;
    }
    return undefined;
  }

  /** Systems on which the set can start now, among them one that it has been offered, whoever claims that. */
  around(set: Waiting, slot: number, now: number): Plan | undefined {
    if (set.recipes.length === 1) return [slot];
    const idle = this.membersOf(this.fleet.at(slot).system.lab, this.fleet.idle);

    return match(set, [slot, ...this.preferred(set, idle, now)]);
  }

  /** Systems that the set may claim in a lab, with as many idle ones as there can be. */
  claims(set: Waiting, lab: string, first?: number): Plan | undefined {
    const { fleet, gatherings } = this;
    const allowed = (slot: number): boolean => this.isOpen(set, slot) && gatherings.mayClaim(set, slot);
    const unclaimed = (slot: number): boolean => !gatherings.claiming(slot) && this.isOpen(set, slot);
    const own = [...(gatherings.of(set)?.slots ?? []), ...(first === undefined ? [] : [first])].filter(
      (slot) => fleet.at(slot).system.lab === lab && allowed(slot),
    );
    const choices = [fleet.idle, fleet.coming].flatMap((state) => {
      const within = this.membersOf(lab, state);
      return [
        ...own.filter((slot) => state.has(slot)),
        ...firstChoices(set, within, unclaimed),
        ...firstChoices(set, within, allowed),
      ];
    });
    return match(set, choices);
  }

  private isOpen(set: Waiting, slot: number): boolean {
    return !set.avoided.includes(slot) && this.fleet.opensTo(slot, set.owner);
  }

  private membersOf(lab: string | undefined, state: Bitset): Bitset {
    return state.copy().keep(this.fleet.byLab.get(lab ?? '') ?? state);
  }

  /** Enough idle systems to choose from, best first. What another set holds comes last. */
  private preferred(set: Waiting, idle: Bitset, now: number): number[] {
    const { fleet, gatherings } = this;
    if (!set.recipes.every(({ demand }) => demand.candidates.overlaps(idle))) return [];
    const unheld = (slot: number): boolean =>
      (gatherings.claiming(slot)?.set ?? set) === set && this.isOpen(set, slot);
    const best = set.random
      ? this.shuffled(set.recipes.flatMap(({ demand }) => demand.candidates.select(idle, unheld)))
      : fleet.byPreference(idle, set.owner).flatMap((group) => firstChoices(set, group, unheld));
    return [
      ...best,
      ...firstChoices(set, idle, (slot) => gatherings.mayStartOn(set, slot, now) && this.isOpen(set, slot)),
    ];
  }

  private shuffled(slots: number[]): number[] {
    return Array.from(new Set(slots), (slot) => ({ slot, draw: this.random() }))
      .sort((a, b) => a.draw - b.draw)
      .map(({ slot }) => slot);
  }
}
