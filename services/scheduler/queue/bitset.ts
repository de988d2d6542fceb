const NONE = new Uint32Array(0);

function popcount(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

/** A set of systems, one bit for each slot: ten thousand systems take 1.25 kB. It grows as needed. */
export class Bitset {
  private words = NONE;

  has(slot: number): boolean {
    const index = slot >>> 5;
    return index < this.words.length && ((this.words[index] ?? 0) & (1 << slot)) !== 0;
  }

  put(slot: number, member: boolean): void {
    if (this.has(slot) === member) return;
    const index = slot >>> 5;
    this.reserve(index + 1);
    this.words[index] = (this.words[index] ?? 0) ^ (1 << slot);
  }

  copy(): Bitset {
    const copy = new Bitset();
    copy.words = this.words.slice();
    return copy;
  }

  /** Keeps only the members that the other set has too. */
  keep({ words: other }: Bitset): this {
    const { words } = this;
    const shared = Math.min(words.length, other.length);
    for (let index = 0; index < shared; index++) words[index] = (words[index] ?? 0) & (other[index] ?? 0);
    words.fill(0, shared);
    return this;
  }

  add({ words: other }: Bitset): this {
    this.reserve(other.length);
    const { words } = this;
    for (let index = 0; index < other.length; index++)
      words[index] = (words[index] ?? 0) | (other[index] ?? 0);
    return this;
  }

  drop({ words: other }: Bitset): this {
    const { words } = this;
    const shared = Math.min(words.length, other.length);
    for (let index = 0; index < shared; index++) words[index] = (words[index] ?? 0) & ~(other[index] ?? 0);
    return this;
  }

  overlaps({ words: other }: Bitset): boolean {
    const { words } = this;
    const shared = Math.min(words.length, other.length);
    for (let index = 0; index < shared; index++) if ((words[index] ?? 0) & (other[index] ?? 0)) return true;
    return false;
  }

  count(): number {
    const { words } = this;
    let count = 0;
    for (let index = 0; index < words.length; index++) count += popcount(words[index] ?? 0);
    return count;
  }

  /** The members that are also in `within` and pass the test, lowest first, until there are `limit` of them. */
  select(within: Bitset = this, test: (slot: number) => boolean = () => true, limit = Infinity): number[] {
    const slots: number[] = [];
    const { words } = this;
    const shared = Math.min(words.length, within.words.length);
    for (let index = 0; index < shared; index++) {
      for (let rest = (words[index] ?? 0) & (within.words[index] ?? 0); rest !== 0; rest &= rest - 1) {
        const slot = (index << 5) + 31 - Math.clz32(rest & -rest);
        if (test(slot) && slots.push(slot) >= limit) return slots;
      }
    }
    return slots;
  }

  private reserve(length: number): void {
    if (length <= this.words.length) return;
    // Rounded up, so that adding systems one by one seldom copies.
    const words = new Uint32Array(Math.ceil(length / 16) * 16);
    words.set(this.words);
    this.words = words;
  }
}
