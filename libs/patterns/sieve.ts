// Files each entry under one thing that a subject must have to fit it: an exact value, or a literal within a text.
// Looking a subject up then costs one pass over its fields, however many entries there are.
import { append, LiteralSet } from './literal-set.ts';
import { type Condition, type Field, someValue, type Subject } from './pattern.ts';
import type { Clause } from './regex.ts';

const WINDOW = 16;
const STRIDE = 4;

/** A subject that fits has, at the field, one of the values or a text with one of the literals. */
interface Key {
  field: Field;
  values: readonly unknown[];
  literals: readonly string[];
}

interface Shelf<T> {
  field: Field;
  byValue: Map<unknown, T[]>;
  byLiteral: Map<string, T[]>;
  literals?: LiteralSet<T[]>;
}

function keysOf(condition: Condition): Key[] {
  const { field } = condition;
  if (condition.is === 'equal') return [{ field, values: [condition.value], literals: [] }];
  if (condition.is !== 'text') return [];
  const { regex, verbatim } = condition;
  const values = verbatim === undefined ? [] : [verbatim];
  if (regex.exactly !== undefined) return [{ field, values: [...values, regex.exactly], literals: [] }];
  return regex.clauses.flatMap(windows).map((literals) => ({ field, values, literals }));
}

/** Patterns share long phrases and differ in a name. Filing each under a few characters keeps the automaton small. */
function windows(clause: Clause): Clause[] {
  const [literal = '', ...others] = clause;
  if (others.length > 0 || literal.length <= WINDOW) return [clause];
  const count = Math.ceil((literal.length - WINDOW) / STRIDE) + 1;
  return Array.from({ length: count }, (_, index) => [
    literal.slice(0, index * STRIDE + WINDOW).slice(-WINDOW),
  ]);
}

const nameOf = ({ field, values, literals }: Key): string =>
  JSON.stringify([field, literals.length > 0 ? literals : values]);

/** Nearly every subject has a status, and a short literal is in every text; neither tells much. */
function selectivity({ field, literals }: Key): number {
  if (field[1] === 'status') return 0;
  return literals.length > 0
    ? Math.min(...literals.map((literal) => literal.length))
    : Number.MAX_SAFE_INTEGER;
}

export class Sieve<T> {
  private readonly shelves: Shelf<T>[];
  private readonly unfiled: T[] = [];

  constructor(entries: readonly { value: T; conditions: readonly Condition[] }[]) {
    const sharers = new Map<string, number>();
    const offers = entries.map(({ value, conditions }) => {
      const keys = conditions.flatMap(keysOf).map((key) => ({ key, name: nameOf(key) }));
      for (const { name } of keys) sharers.set(name, (sharers.get(name) ?? 0) + 1);
      return { value, keys };
    });

    const shelves = new Map<string, Shelf<T>>();
    for (const { value, keys } of offers) {
      // The key that the fewest other entries could use brings the fewest along.
      const best = keys.toSorted(
        (a, b) =>
          (sharers.get(a.name) ?? 0) - (sharers.get(b.name) ?? 0) || selectivity(b.key) - selectivity(a.key),
      )[0]?.key;
      if (!best) {
        this.unfiled.push(value);
        continue;
      }
      const place = JSON.stringify(best.field);
      const shelf: Shelf<T> = shelves.get(place) ?? {
        field: best.field,
        byValue: new Map(),
        byLiteral: new Map(),
      };
      shelves.set(place, shelf);
      for (const exact of new Set(best.values)) append(shelf.byValue, exact, value);
      for (const literal of new Set(best.literals)) append(shelf.byLiteral, literal, value);
    }
    this.shelves = [...shelves.values()];
    for (const shelf of this.shelves)
      if (shelf.byLiteral.size > 0) shelf.literals = new LiteralSet(shelf.byLiteral);
  }

  /** Groups of entries, among which is every one that fits. An entry may be in several. */
  candidates(subject: Subject): Set<readonly T[]> {
    const groups = new Set<readonly T[]>([this.unfiled]);
    const add = (group: T[] | undefined): void => {
      if (group) groups.add(group);
    };
    for (const { field, byValue, literals } of this.shelves) {
      someValue(subject, field, (value) => {
        if (byValue.size > 0) add(byValue.get(value));
        if (typeof value === 'string') literals?.scan(value, add);
        return false;
      });
    }
    return groups;
  }
}
