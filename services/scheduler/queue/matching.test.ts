import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Bitset } from './bitset.ts';
import { matchAll } from './matching.ts';

const SYSTEMS = [0, 1, 2, 3, 4, 5, 6];

function allMatchings([first, ...rest], taken = []) {
  if (!first) return [taken];
  return first
    .filter((system) => !taken.includes(system))
    .flatMap((system) => allMatchings(rest, [...taken, system]));
}

test('a matching is found whenever there is one, and uses the earliest systems', () => {
  const sum = (systems) => systems.reduce((total, system) => total + system, 0);
  fc.assert(
    fc.property(fc.array(fc.subarray(SYSTEMS), { minLength: 1, maxLength: 5 }), (recipes) => {
      const all = allMatchings(recipes);
      const found = matchAll(recipes, SYSTEMS, (candidates, system) => candidates.includes(system));
      if (!found) return all.length === 0;
      return all.some((one) => one.join() === found.join()) && all.every((one) => sum(one) >= sum(found));
    }),
    { seed: 1, numRuns: 1000 },
  );
});

test('bitsets of different lengths behave as sets', () => {
  const slots = fc
    .uniqueArray(fc.oneof(fc.nat(70), fc.nat(2000)), { maxLength: 40 })
    .map((list) => list.sort((a, b) => a - b));
  const bitsetOf = (list) => list.reduce((set, slot) => (set.put(slot, true), set), new Bitset());
  fc.assert(
    fc.property(slots, slots, (a, b) => {
      const both = a.filter((slot) => b.includes(slot));
      expect(bitsetOf(a).keep(bitsetOf(b)).select()).toEqual(both);
      expect(bitsetOf(a).select(bitsetOf(b), undefined, 2)).toEqual(both.slice(0, 2));
      expect(bitsetOf(a).drop(bitsetOf(b)).count()).toBe(a.length - both.length);
      expect(bitsetOf(a).overlaps(bitsetOf(b))).toBe(both.length > 0);
      expect(bitsetOf(a).add(bitsetOf(b)).count()).toBe(a.length + b.length - both.length);
    }),
    { seed: 1 },
  );
});
