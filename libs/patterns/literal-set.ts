// Aho-Corasick: finds any number of literals in one pass, at one table look-up per character.
//
// It is a filter. Characters share 64 classes and letter case is ignored, so it may report a literal that is not
// quite there, but never misses one. Transitions are worked out when first taken, and a state gets its row of the
// table when first reached. Real text reaches few states, so their rows lie together and stay in the CPU's cache.

const CLASS_BITS = 6;
const CLASSES = 1 << CLASS_BITS;
/** State 0 is not used, so that 0 in a table can mean "none". */
const ROOT = 1;

const CLASS_OF = new Uint8Array(0x10000).fill(CLASSES - 1);
for (let code = 0; code < 128; code++) {
  CLASS_OF[code] = String.fromCharCode(code).toUpperCase().charCodeAt(0) % CLASSES;
}
// The Kelvin sign and the long s are the only other characters that `(?i)` takes for ASCII letters.
CLASS_OF.copyWithin(0x212a, 0x4b, 0x4c).copyWithin(0x17f, 0x53, 0x54);

function toClasses(literal: string): string {
  let classes = '';
  for (let at = 0; at < literal.length; at++)
    classes += String.fromCharCode(CLASS_OF[literal.charCodeAt(at)] ?? 0);
  return classes;
}

export class LiteralSet<T> {
  // States are numbered breadth first, so the children of a state are firstChild[state] up to firstChild[state + 1].
  private readonly firstChild: number[] = [0];
  private readonly label: number[] = [0, 0];
  private readonly fallback: number[] = [0, ROOT];
  /** The nearest state, by fallbacks and itself included, at which a literal ends. */
  private readonly nearestEnd: number[] = [0, 0];
  private readonly ending = new Map<number, T[]>();
  /** The next state's row; negative if a literal ends there. */
  private table = new Int32Array(CLASSES * CLASSES);
  private readonly stateOfRow = [0, ROOT];
  private readonly rowOfState = new Map([[ROOT, ROOT]]);

  /** No literal may be empty. */
  constructor(entries: Iterable<readonly [literal: string, value: T]>) {
    const words = Array.from(entries, ([literal, value]) => ({ classes: toClasses(literal), value }));
    // A state is the words that share its first `depth` classes.
    let level = [words];
    for (let depth = 0, state = ROOT; level.length > 0; depth++) {
      const nextLevel: (typeof words)[] = [];
      for (const sharing of level) {
        this.firstChild.push(this.label.length);
        const children = new Map<number, typeof words>();
        for (const word of sharing) {
          if (word.classes.length === depth) append(this.ending, state, word.value);
          else append(children, word.classes.charCodeAt(depth), word);
        }
        this.nearestEnd[state] = this.ending.has(state)
          ? state
          : (this.nearestEnd[this.fallback[state] ?? 0] ?? 0);
        for (const [label, rest] of children) {
          this.fallback.push(state === ROOT ? ROOT : this.follow(this.fallback[state] ?? ROOT, label));
          this.label.push(label);
          nextLevel.push(rest);
        }
        state++;
      }
      level = nextLevel;
    }
    this.firstChild.push(this.label.length);
  }

  /** Calls `found` for every occurrence, with the offset of its last character. */
  scan(text: string, found: (value: T, at: number) => void): void {
    let { table } = this;
    let row = ROOT << CLASS_BITS;
    for (let at = 0; at < text.length; at++) {
      const cell = row + (CLASS_OF[text.charCodeAt(at)] ?? 0);
      row = table[cell] ?? 0;
      if (row > 0) continue;
      if (row === 0) {
        row = this.fill(cell);
        table = this.table;
      }
      if (row > 0) continue;
      row = -row;
      const state = this.stateOfRow[row >> CLASS_BITS] ?? 0;
      for (let end = this.nearestEnd[state]; end; end = this.nearestEnd[this.fallback[end] ?? 0]) {
        for (const value of this.ending.get(end) ?? []) found(value, at);
      }
    }
  }

  private fill(cell: number): number {
    const next = this.follow(this.stateOfRow[cell >> CLASS_BITS] ?? ROOT, cell % CLASSES);
    const row = this.rowOfState.get(next) ?? this.stateOfRow.push(next) - 1;
    this.rowOfState.set(next, row);
    if (row * CLASSES === this.table.length) {
      const larger = new Int32Array(2 * this.table.length);
      larger.set(this.table);
      this.table = larger;
    }
    return (this.table[cell] = row * CLASSES * (this.nearestEnd[next] ? -1 : 1));
  }

  private follow(from: number, label: number): number {
    for (let state = from; ; state = this.fallback[state] ?? ROOT) {
      const end = this.firstChild[state + 1] ?? 0;
      for (let child = this.firstChild[state] ?? 0; child < end; child++) {
        if (this.label[child] === label) return child;
      }
      if (state === ROOT) return ROOT;
    }
  }
}

export function append<K, V>(map: Map<K, V[]>, key: K, value: V): void {
  const list = map.get(key);
  if (list) list.push(value);
  else map.set(key, [value]);
}
