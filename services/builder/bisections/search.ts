// The decisions of a bisection. git says which commits are left; this says which to test, and when it is over.
import type { Bisection, BisectionStep } from '../../../schemas/pipeline.ts';

export const MAX_STEPS = 60;
/** How often a commit that cannot be tested is tried when nothing else will do. */
const MAX_SKIPS = 2;

export interface Search {
  good: string;
  bad: string;
  /** A pipeline has seen `good` pass. */
  goodSeen: boolean;
  /** A pipeline has seen `bad` fail. */
  badSeen: boolean;
  /** How many more runs must agree, on the culprit and on its parent. */
  repeats: number;
  runs: { commit: string; outcome: BisectionStep['outcome'] }[];
}

export type Move =
  | { test: string }
  | { result: 'found' | 'unstable'; commit: string }
  | { result: 'ambiguous'; suspects: string[] }
  | { result: Extract<Bisection['result'], 'not reproduced' | 'error'>; commit: string; why: string };

/** The culprit is `bad` or one of its ancestors, and no ancestor of the `goods`. */
export function bounds({ good, bad, runs }: Search): { bad: string; goods: string[] } {
  const commits = (outcome: string): string[] =>
    runs.filter((run) => run.outcome === outcome).map(({ commit }) => commit);
  return { bad: commits('bad').at(-1) ?? bad, goods: [...new Set([good, ...commits('good')])] };
}

/** `candidates` lie within the bounds, those that halve them best first. `parents` are those of the bad bound. */
export function nextMove(search: Search, candidates: string[], parents: string[]): Move {
  const { runs, repeats } = search;
  const ran = (commit: string, outcome: string): number =>
    runs.filter((run) => run.commit === commit && run.outcome === outcome).length;
  const passes = (commit: string): number =>
    ran(commit, 'good') + Number(search.goodSeen && commit === search.good);
  const failures = (commit: string): number =>
    ran(commit, 'bad') + Number(search.badSeen && commit === search.bad);

  const wavering = runs.find(({ commit }) => passes(commit) > 0 && failures(commit) > 0);
  if (wavering) return { result: 'unstable', commit: wavering.commit };
  if (passes(search.bad) > 0)
    return { result: 'not reproduced', commit: search.bad, why: 'does not fail on the bad commit' };
  if (failures(search.good) > 0)
    return { result: 'not reproduced', commit: search.good, why: 'already fails on the good commit' };
  // The failure is tried again first: if it is a fluke, that saves all the other builds.
  const unproven =
    ran(search.bad, 'bad') === 0 ? search.bad : passes(search.good) === 0 ? search.good : undefined;
  if (unproven !== undefined) {
    return ran(unproven, 'skip') < MAX_SKIPS
      ? { test: unproven }
      : { result: 'error', commit: unproven, why: 'cannot be tested on' };
  }

  const { bad } = bounds(search);
  if (candidates.length === 0)
    return { result: 'not reproduced', commit: bad, why: 'also fails on an ancestor of a good commit,' };
  if (runs.length >= MAX_STEPS) return { result: 'ambiguous', suspects: candidates };
  const untested = candidates.filter((commit) => commit !== bad && ran(commit, 'skip') === 0);
  // Broken commits come in stretches, so after each one in a row the next try is further from the middle.
  const skipsInARow = runs.length - 1 - runs.findLastIndex(({ outcome }) => outcome !== 'skip');
  const next = untested[Math.floor(untested.length * (1 - 0.75 ** Math.min(skipsInARow, 8)))];
  if (next !== undefined) return { test: next };
  if (candidates.length > 1) return { result: 'ambiguous', suspects: candidates };

  const unconfirmed = failures(bad) <= repeats ? bad : parents.find((parent) => passes(parent) <= repeats);
  if (unconfirmed === undefined) return { result: 'found', commit: bad };
  return ran(unconfirmed, 'skip') < MAX_SKIPS
    ? { test: unconfirmed }
    : { result: 'ambiguous', suspects: [bad] };
}
