// Seeded stories of arrivals, cancellations, edits and crashes. The checks know nothing of the allocator's indexes:
// they work each answer out again from the systems and orders, by brute force.
import { describe, expect, test } from '@jest/globals';
import { PRIORITIES } from '../../../schemas/job.ts';
import { orderOf } from '../../../test/support/orders.ts';
import { seeded } from '../../../test/support/seeded.ts';
import { Allocator } from './allocator.ts';
import { unused } from './fleet.ts';
import { MAX_DOUBLINGS } from './gatherings.ts';
import { requestOf } from './request.ts';

const SEEDS = Number(process.env.RETORT_TEST_SEEDS ?? 40);
const STEPS = 400;
const RULES = { holdSeconds: 30, priorityBump: true };
const OWNERS = ['ann', 'bob', 'cy', 'di'];
const LABS = ['east', 'west'];
const ARCHES = ['x86_64', 'x86_64', 'aarch64'];

const compare = (field, op, value) => ({ kind: 'compare', field, op, value });

class Story {
  now = 0;
  nextId = 1;
  /** What a store would hold. */
  systems = new Map();
  usage = new Map();
  labs = new Map(LABS.map((name) => [name, { name, disabled: false }]));
  queued = new Map();
  running = new Map();
  counts = { started: 0, multi: 0, never: 0, gathered: 0, lapsed: 0, crashes: 0 };

  constructor(seed) {
    this.dice = seeded(seed);
    for (let count = this.dice.between(4, 14); count > 0; count--) {
      const system = this.newSystem(`s${this.systems.size}`);
      this.systems.set(system.fqdn, system);
      this.usage.set(system.fqdn, unused(0));
    }
    this.crash();
  }

  newSystem(fqdn) {
    const { pick, chance } = this.dice;
    const who = chance(0.8) ? { everybody: true } : { users: [pick(OWNERS)] };
    return {
      fqdn,
      kind: 'ssh',
      type: 'Machine',
      lab: chance(0.7) ? 'east' : 'west',
      arch: [pick(ARCHES)],
      condition: chance(0.9) ? 'Automated' : 'Broken',
      owner: 'root',
      pools: [],
      policy: [{ permissions: ['view', 'reserve'], ...who }],
      hardware: chance(0.9) ? { memory: pick([2, 4, 8]) } : undefined,
      addedAt: '',
    };
  }

  /** A filter, with its meaning written out apart. */
  newWish() {
    const { pick } = this.dice;
    const [arch, memory, name] = [pick(ARCHES), pick([2, 4, 8]), pick([...this.systems.keys()])];
    return pick([
      [[], () => true],
      [[], () => true],
      [[compare('system.arch', '=', arch)], (system) => system.arch[0] === arch],
      [[compare('system.memory', '>=', memory)], (system) => system.hardware?.memory >= memory],
      [
        [{ kind: 'not', of: [compare('system.memory', '>', memory)] }],
        (system) => system.hardware?.memory <= memory,
      ],
      [[compare('system.name', '!=', name)], (system) => system.fqdn !== name],
      [
        [{ kind: 'or', of: [compare('system.name', '=', name), compare('system.arch', '=', 'aarch64')] }],
        (system) => system.fqdn === name || system.arch[0] === 'aarch64',
      ],
    ]);
  }

  isCandidate({ order, wishes }, index, system) {
    const [grant] = system.policy;
    const allowed =
      grant.everybody || grant.users[0] === order.owner.name || system.loan?.to === order.owner.name;
    return allowed && system.condition === 'Automated' && wishes[index](system);
  }

  isOpenTo({ order }, system) {
    return !this.labs.get(system.lab).disabled && (system.loan?.to ?? order.owner.name) === order.owner.name;
  }

  fits(set, allowed, taken = []) {
    if (taken.length === set.wishes.length) return true;
    return [...this.systems.values()].some(
      (system) =>
        !taken.includes(system) &&
        system.lab === (taken[0] ?? system).lab &&
        allowed(system) &&
        this.isCandidate(set, taken.length, system) &&
        this.fits(set, allowed, [...taken, system]),
    );
  }

  avoids(set, system) {
    return set.order.avoid.includes(system.fqdn) && this.fits(set, (other) => other !== system);
  }

  follow(decisions) {
    for (const decision of decisions) {
      const { id, standing } = decision.set;
      const set = this.queued.get(id);
      must(set, `set ${id} is decided on only while it waits`);
      if (decision.kind === 'standing') {
        this.counts[standing.lapses > (set.standing?.lapses ?? 0) ? 'lapsed' : 'gathered']++;
        set.standing = structuredClone(standing);
        continue;
      }
      this.queued.delete(id);
      if (decision.kind === 'never') {
        must(!this.fits(set, () => true), `set ${id} is refused only if it cannot run`);
        this.counts.never++;
      } else {
        this.started(set, decision.machines);
      }
    }
  }

  started(set, machines) {
    const systems = machines.map(({ system }) => this.systems.get(system.fqdn));
    must(systems.length === set.wishes.length, 'a set gets all its systems at once');
    must(new Set(systems.map(({ lab }) => lab)).size === 1, 'a set stays in one lab');
    systems.forEach((system, index) => {
      must(!this.usage.get(system.fqdn).reservation, `${system.fqdn} is not given out twice`);
      must(
        this.isCandidate(set, index, system) && this.isOpenTo(set, system),
        `${system.fqdn} meets every condition`,
      );
      must(!this.avoids(set, system), `${system.fqdn} is avoided`);
      this.usage.set(system.fqdn, structuredClone(machines[index].usage));
    });
    this.running.set(
      set.order.id,
      systems.map(({ fqdn }) => fqdn),
    );
    this.counts.started++;
    if (systems.length > 1) this.counts.multi++;
  }

  check() {
    const { fleet, gatherings, sets } = this.allocator;
    must(sets.size === this.queued.size, 'no set is lost');
    const isAvailable = ({ fqdn }) => {
      const { reservation, idleSince } = this.usage.get(fqdn);
      const heldTooLong = this.now - idleSince >= RULES.holdSeconds * 1000 * 2 ** MAX_DOUBLINGS;
      return !reservation && (heldTooLong || !gatherings.claiming(fleet.named(fqdn).slot));
    };
    for (const [id, set] of this.queued) {
      must(
        this.fits(set, () => true),
        `set ${id} waits only if it can run`,
      );
      const usable = (system) =>
        isAvailable(system) && this.isOpenTo(set, system) && !this.avoids(set, system);
      must(!this.fits(set, usable), `set ${id} does not wait beside idle systems`);
    }
  }

  crash() {
    this.allocator = new Allocator(RULES, () => this.now, this.dice.fraction);
    const { fleet } = this.allocator;
    for (const lab of this.labs.values()) fleet.labs.set(lab.name, lab);
    for (const [fqdn, system] of this.systems) fleet.put(system, structuredClone(this.usage.get(fqdn)));
    for (const { order, standing } of this.queued.values())
      this.allocator.restore(requestOf(order), structuredClone(standing));
    this.follow(this.allocator.resume());
    this.counts.crashes++;
  }

  arrive() {
    if (this.queued.size > 25) return;
    const { pick, chance } = this.dice;
    const wishes = Array.from({ length: pick([1, 1, 1, 2, 2, 3, 4]) }, () => this.newWish());
    const recipes = wishes.map(([of]) => ({
      hostRequires: { kind: 'and', of },
      autopickRandom: chance(0.1),
    }));
    const order = orderOf(this.nextId++, recipes, {
      by: pick(OWNERS),
      priority: chance(0.7) ? 'Normal' : pick(PRIORITIES),
      avoid: chance(0.15) ? [pick([...this.systems.keys()])] : [],
    });
    this.queued.set(order.id, { order, wishes: wishes.map(([, meaning]) => meaning) });
    this.follow(this.allocator.submit(requestOf(order)));
  }

  setReservation(fqdn, reservation) {
    const machine = this.allocator.fleet.named(fqdn);
    this.usage.set(fqdn, { ...this.usage.get(fqdn), reservation, idleSince: this.now });
    this.allocator.fleet.setUsage(machine, structuredClone(this.usage.get(fqdn)));
    this.follow(this.allocator.usageChanged(machine));
  }

  finish() {
    const id = this.dice.pick([...this.running.keys()]);
    const names = this.running.get(id) ?? [];
    this.running.delete(id);
    for (const fqdn of names) this.setReservation(fqdn, undefined);
  }

  edit(system) {
    this.systems.set(system.fqdn, system);
    if (!this.usage.has(system.fqdn)) this.usage.set(system.fqdn, unused(this.now));
    const machine = this.allocator.fleet.put(system, structuredClone(this.usage.get(system.fqdn)));
    this.follow(this.allocator.changed([machine]));
  }

  setLab(name, disabled) {
    const { fleet } = this.allocator;
    this.labs.set(name, { name, disabled });
    fleet.labs.set(name, { name, disabled });
    this.follow(this.allocator.changed(fleet.machines.filter(({ system }) => system.lab === name)));
  }

  step() {
    const { pick, chance, between } = this.dice;
    const system = pick([...this.systems.values()]);
    const { reservation } = this.usage.get(system.fqdn);
    const set = pick([...this.queued.values()]);
    const roll = between(0, 99);
    if (roll < 40) this.arrive();
    else if (roll < 72) this.finish();
    else if (roll < 76 && set) {
      this.queued.delete(set.order.id);
      this.follow(this.allocator.cancel(set.order.id));
    } else if (roll < 80 && set) {
      set.order = { ...set.order, revision: set.order.revision + 1, priority: pick(PRIORITIES) };
      this.follow(this.allocator.submit(requestOf(set.order)));
    } else if (roll < 84)
      this.edit({ ...this.newSystem(system.fqdn), ...(reservation && { lab: system.lab }) });
    else if (roll < 85) this.edit(this.newSystem(`s${this.systems.size}`));
    else if (roll < 88) this.edit({ ...system, loan: chance(0.4) ? { to: pick(OWNERS) } : undefined });
    else if (roll < 91 && !reservation?.recipeId)
      this.setReservation(system.fqdn, reservation ? undefined : { user: 'root' });
    else if (roll < 93) this.setLab(pick(LABS), chance(0.3));
    else if (roll < 96) this.crash();
    else {
      this.now += pick([1000, 40_000, 1_000_000]);
      this.follow(this.allocator.tick());
    }
  }

  /** Ends whatever has no end of its own, and lets the recipes finish. */
  drain() {
    for (const name of LABS) this.setLab(name, false);
    for (const system of this.systems.values()) {
      this.edit({ ...system, loan: undefined });
      const { reservation } = this.usage.get(system.fqdn);
      if (reservation && !reservation.recipeId) this.setReservation(system.fqdn, undefined);
    }
    while (this.running.size > 0) {
      this.finish();
      this.check();
    }
  }
}

/** Far quicker than `expect`, which matters a million times over. */
function must(condition, rule) {
  if (!condition) throw new Error(`Broken: ${rule}`);
}

describe('in a random story', () => {
  const totals = {};

  test.each(Array.from({ length: SEEDS }, (_, seed) => seed))(
    'with seed %i, no system is booked twice, every condition holds, and every set that can run does',
    (seed) => {
      const story = new Story(seed);
      for (let step = 0; step < STEPS; step++) {
        story.step();
        story.check();
      }
      story.drain();
      expect([...story.queued.keys()]).toEqual([]);
      for (const [what, count] of Object.entries(story.counts)) totals[what] = (totals[what] ?? 0) + count;
    },
  );

  test('the stories reached every kind of decision', () => {
    expect(Object.keys(totals).filter((what) => totals[what] >= SEEDS / 2)).toEqual([
      'started',
      'multi',
      'never',
      'gathered',
      'lapsed',
      'crashes',
    ]);
  });
});
