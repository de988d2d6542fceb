import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { bounds, MAX_STEPS, nextMove } from './search.ts';

/** Bisects the commits 0 (good) to `size` (bad) of a straight history. */
function bisect(size, outcomeOf, seen = false) {
  const search = { good: '0', bad: String(size), goodSeen: seen, badSeen: seen, repeats: 2, runs: [] };
  for (;;) {
    const { bad, goods } = bounds(search);
    const [low, high] = [Math.max(...goods.map(Number)), Number(bad)];
    const offCentre = (commit) => Math.abs(commit - (low + high) / 2);
    const candidates = Array.from({ length: high - low }, (_, at) => low + 1 + at).sort(
      (a, b) => offCentre(a) - offCentre(b),
    );
    const move = nextMove(search, candidates.map(String), [String(high - 1)]);
    if (!move.test) return { ...move, runs: search.runs };
    const earlier = search.runs.filter(({ commit }) => commit === move.test).length;
    search.runs.push({ commit: move.test, outcome: outcomeOf(Number(move.test), earlier) });
  }
}

const history = fc
  .integer({ min: 1, max: 300 })
  .chain((size) => fc.tuple(fc.constant(size), fc.integer({ min: 1, max: size })));
const from = (culprit) => (commit) => (commit >= culprit ? 'bad' : 'good');

test('finds the culprit in logarithmic time, and sees it fail and its parent pass three times each', () => {
  fc.assert(
    fc.property(history, ([size, culprit]) => {
      const { result, commit, runs } = bisect(size, from(culprit));
      expect([result, commit]).toEqual(['found', String(culprit)]);
      expect(runs.length).toBeLessThanOrEqual(Math.ceil(Math.log2(size)) + 6);
      for (const each of [culprit, culprit - 1])
        expect(runs.filter((run) => run.commit === String(each))).toHaveLength(3);
    }),
    { seed: 3 },
  );
});

test('commits that do not build never lead to a wrong answer', () => {
  fc.assert(
    fc.property(history, fc.nat(300), fc.nat(20), ([size, culprit], start, length) => {
      const broken = (commit) => commit > start && commit <= start + length && commit < size;
      const move = bisect(size, (commit) => (broken(commit) ? 'skip' : from(culprit)(commit)));
      if (broken(culprit) || broken(culprit - 1)) expect(move.suspects).toContain(String(culprit));
      else expect(move).toMatchObject({ result: 'found', commit: String(culprit) });
    }),
    { seed: 4 },
  );
});

test.each([
  ['a failure that does not come again', true, () => 'good', { result: 'unstable', commit: '16' }],
  [
    'a culprit that passes on a rerun',
    false,
    (commit, earlier) => (commit === 5 && earlier ? 'good' : from(5)(commit)),
    { result: 'unstable', commit: '5' },
  ],
  [
    'a parent that fails on a rerun',
    false,
    (commit, earlier) => (commit === 4 && earlier ? 'bad' : from(5)(commit)),
    { result: 'unstable', commit: '4' },
  ],
  ['a commit that passed and now fails', true, () => 'bad', { result: 'unstable', commit: '0' }],
  ['a bad commit that passes', false, () => 'good', { result: 'not reproduced', commit: '16' }],
  ['a good commit that fails', false, () => 'bad', { result: 'not reproduced', commit: '0' }],
  ['a lab that is down', false, () => 'skip', { result: 'error', commit: '16' }],
  [
    'a lab that goes down before the confirmation',
    false,
    (commit, earlier) => (earlier ? 'skip' : from(5)(commit)),
    { result: 'ambiguous', suspects: ['5'] },
  ],
])('blames nobody for %s', (_, seen, outcomeOf, move) => {
  expect(bisect(16, outcomeOf, seen)).toMatchObject(move);
});

test('gives up after its limit of steps', () => {
  const { result, runs } = bisect(500, (commit) => (commit === 0 ? 'good' : commit === 500 ? 'bad' : 'skip'));
  expect([result, runs.length]).toEqual(['ambiguous', MAX_STEPS]);
});
