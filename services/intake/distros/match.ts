import { type DistroTree, EVERY_LAB } from '../../../schemas/distro.ts';
import type { Comparison, DistroField, DistroFilter, Operator } from '../../../schemas/job.ts';

/** SQL's LIKE. Only the latest `%` is ever tried again, so the time is at most the product of the lengths. */
export function like(text: string, pattern: string): boolean {
  let [t, p, star, resume] = [0, 0, -1, 0];
  while (t < text.length) {
    if (pattern[p] === '%') [star, resume] = [p++, t];
    else if (pattern[p] === '_' || pattern[p] === text[t]) [t, p] = [t + 1, p + 1];
    else if (star === -1) return false;
    else [t, p] = [++resume, star + 1];
  }
  while (pattern[p] === '%') p++;
  return p === pattern.length;
}

const TESTS: Record<Exclude<Operator, '!='>, (text: string, wanted: string) => boolean> = {
  '=': (text, wanted) => text === wanted,
  '<': (text, wanted) => text < wanted,
  '<=': (text, wanted) => text <= wanted,
  '>': (text, wanted) => text > wanted,
  '>=': (text, wanted) => text >= wanted,
  like,
};

function valuesOf(tree: DistroTree, { field, value }: Comparison<DistroField>): string[] {
  if (field === 'tag') return tree.tags;
  if (field === 'labcontroller') return tree.labs.map(({ lab }) => (lab === EVERY_LAB ? String(value) : lab));
  return [tree[field === 'family' ? 'osMajor' : field]];
}

/** As in Beaker's database, letter case does not count. */
export function matches(tree: DistroTree, filter: DistroFilter): boolean {
  if (filter.kind === 'compare') {
    const test = TESTS[filter.op === '!=' ? '=' : filter.op];
    const wanted = String(filter.value).toLowerCase();
    return valuesOf(tree, filter).some((value) => test(value.toLowerCase(), wanted)) !== (filter.op === '!=');
  }
  if (filter.kind === 'or') return filter.of.some((each) => matches(tree, each));
  return filter.of.every((each) => matches(tree, each)) !== (filter.kind === 'not');
}
