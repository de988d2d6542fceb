// The candidates of every waiting recipe, kept up to date. Each distinct question is put to the systems once, and
// recipes with equal conditions share one answer.

import { Bitset } from './bitset.ts';
import type { Condition } from './conditions.ts';
import type { Fleet } from './fleet.ts';
import { type Question, Survey, type Term, type Test } from './questions.ts';

/** Answers that no recipe needs any more are kept for the next one, until there are this many. */
const SPARE_ANSWERS = 1000;

interface Answer {
  id: number;
  test: Test;
  yes: Bitset;
}

export interface Demand {
  readonly key: string;
  readonly conditions: Condition<Answer>[];
  readonly candidates: Bitset;
  count: number;
  /** The recipe sets that have it. */
  readonly sets: Set<number>;
}

function keyOf(term: Term<Answer>): string {
  return 'of' in term ? `${term.all ? '&' : '|'}(${term.of.map(keyOf).join()})` : String(term.id);
}

function holds(term: Term<Answer>, slot: number): boolean {
  if (!('of' in term)) return term.yes.has(slot);
  return term.all
    ? term.of.every((child) => holds(child, slot))
    : term.of.some((child) => holds(child, slot));
}

export class Demands {
  private readonly answers = new Map<string, Answer>();
  private readonly demands = new Map<string, Demand>();
  private nextId = 0;
  private sweepAt = SPARE_ANSWERS;

  private readonly survey: Survey;

  constructor(private readonly fleet: Fleet) {
    this.survey = new Survey(fleet);
  }

  acquire(asked: Condition[], setId: number): Demand {
    if (this.answers.size > this.sweepAt) this.sweep();
    const conditions = asked.map(({ label, term }) => ({ label, term: this.answer(term) }));
    const key = conditions.map(({ term }) => keyOf(term)).join();
    let demand = this.demands.get(key);
    if (!demand) {
      const candidates = this.meeting({ all: true, of: conditions.map(({ term }) => term) });
      demand = { key, conditions, candidates, count: candidates.count(), sets: new Set() };
      this.demands.set(key, demand);
    }
    demand.sets.add(setId);
    return demand;
  }

  release(demand: Demand, setId: number): void {
    if (demand.sets.delete(setId) && demand.sets.size === 0) this.demands.delete(demand.key);
  }

  /** The systems that meet a term. The caller must not change the result of a single question. */
  meeting(term: Term<Answer>): Bitset {
    if (!('of' in term)) return term.yes;
    return term.all
      ? term.of.reduce((all, child) => all.keep(this.meeting(child)), this.fleet.everything.copy())
      : term.of.reduce((any, child) => any.add(this.meeting(child)), new Bitset());
  }

  /** Asks systems again after they have changed. Returns the recipe sets whose candidates are different now. */
  refresh(slots: number[]): Set<number> {
    if (slots.length > 0) this.survey.forget();
    const { moved } = this.fleet;
    const different = slots.filter((slot) => this.askAgain(slot) || moved.has(slot));
    const affected = new Set<number>();
    if (different.length === 0) return affected;
    for (const demand of this.demands.values()) {
      let changed = false;
      for (const slot of different) {
        const fits = demand.conditions.every(({ term }) => holds(term, slot));
        changed ||= fits && moved.has(slot);
        if (fits === demand.candidates.has(slot)) continue;
        demand.candidates.put(slot, fits);
        demand.count += fits ? 1 : -1;
        changed = true;
      }
      if (changed) for (const id of demand.sets) affected.add(id);
    }
    moved.clear();
    return affected;
  }

  private askAgain(slot: number): boolean {
    const { system } = this.fleet.at(slot);
    let changed = false;
    for (const { test, yes } of this.answers.values()) {
      const answer = test(system, this.fleet.poolNamed);
      changed ||= answer !== yes.has(slot);
      yes.put(slot, answer);
    }
    return changed;
  }

  private answer(term: Term<Question>): Term<Answer> {
    if ('of' in term) return { all: term.all, of: term.of.map((child) => this.answer(child)) };
    const known = this.answers.get(term.key);
    if (known) return known;
    const test = term.prepare();
    const answer = { id: this.nextId++, test, yes: this.survey.ask(test, term.shortcut) };
    this.answers.set(term.key, answer);
    return answer;
  }

  private sweep(): void {
    const needed = new Set<Answer>();
    const mark = (term: Term<Answer>): void => {
      if ('of' in term) term.of.forEach(mark);
      else needed.add(term);
    };
    for (const { conditions } of this.demands.values()) for (const { term } of conditions) mark(term);
    for (const [key, answer] of this.answers) if (!needed.has(answer)) this.answers.delete(key);
    this.sweepAt = 2 * needed.size + SPARE_ANSWERS;
  }
}
