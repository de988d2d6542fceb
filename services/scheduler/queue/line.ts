// The waiting sets, arranged to answer one question quickly: who is next for this system?
import { PRIORITIES } from '../../../schemas/job.ts';
import { Bitset } from './bitset.ts';
import { byAge, type Waiting, wants } from './waiting.ts';

const BLOCK_SIZE = 64;

/** Neighbours in a lane. One look at `wanted` passes over all of them. */
interface Block {
  sets: Waiting[];
  /** At least the candidates of these sets; more while `loose`. */
  wanted: Bitset;
  loose: boolean;
}

function blockOf(sets: Waiting[]): Block {
  const wanted = new Bitset();
  for (const { recipes } of sets) for (const { demand } of recipes) wanted.add(demand.candidates);
  return { sets, wanted, loose: false };
}

/** One owner's sets of one priority, oldest first. */
class Lane {
  readonly blocks: Block[] = [];

  add(set: Waiting): void {
    const index = this.blockIndex(set);
    const block = (this.blocks[index] ??= blockOf([]));
    block.sets.splice(block.sets.findLastIndex((other) => byAge(other, set) < 0) + 1, 0, set);
    for (const { demand } of set.recipes) block.wanted.add(demand.candidates);
    if (block.sets.length === 2 * BLOCK_SIZE) {
      this.blocks.splice(
        index,
        1,
        blockOf(block.sets.slice(0, BLOCK_SIZE)),
        blockOf(block.sets.slice(BLOCK_SIZE)),
      );
    }
  }

  remove(set: Waiting): void {
    const index = this.blockIndex(set);
    const block = this.blocks[index];
    if (!block) return;
    block.sets = block.sets.filter((other) => other !== set);
    block.loose = true;
    if (block.sets.length === 0) this.blocks.splice(index, 1);
  }

  *wanting(slot: number): Generator<Waiting, undefined> {
    for (const block of this.blocks) {
      if (!block.wanted.has(slot)) continue;
      let misled = block.loose;
      for (const set of block.sets) {
        if (!wants(set, slot)) continue;
        misled = false;
        yield set;
      }
      if (misled) Object.assign(block, blockOf(block.sets));
    }
  }

  private blockIndex(set: Waiting): number {
    return Math.max(
      0,
      this.blocks.findLastIndex(({ sets: [first] }) => first !== undefined && byAge(first, set) <= 0),
    );
  }
}

export class Line {
  /** The most urgent priority comes last. */
  private readonly lanes = PRIORITIES.map(() => new Map<string, Lane>());

  add(set: Waiting): void {
    const lane = this.lanes[set.priority]?.get(set.owner) ?? new Lane();
    this.lanes[set.priority]?.set(set.owner, lane);
    lane.add(set);
  }

  remove(set: Waiting): void {
    const lane = this.lanes[set.priority]?.get(set.owner);
    lane?.remove(set);
    if (lane?.blocks.length === 0) this.lanes[set.priority]?.delete(set.owner);
  }

  /** These systems have changed, so any set may want them now. */
  reconsider(slots: number[]): void {
    const changed = new Bitset();
    for (const slot of slots) changed.put(slot, true);
    for (const lane of this.lanes.flatMap((byOwner) => [...byOwner.values()])) {
      for (const block of lane.blocks) {
        block.wanted.add(changed);
        block.loose = true;
      }
    }
  }

  /** The sets of which a system is a candidate: by priority, then by their owners' turn, then by age. */
  *wanting(slot: number, turnOf: (owner: string) => number | undefined): Generator<Waiting, undefined> {
    for (const byOwner of this.lanes.toReversed()) {
      const heads: { set: Waiting; turn: number; rest: Generator<Waiting, undefined> }[] = [];
      for (const [owner, lane] of byOwner) {
        const turn = turnOf(owner);
        if (turn === undefined) continue;
        const rest = lane.wanting(slot);
        const set = rest.next().value;
        if (set) heads.push({ set, turn, rest });
      }
      while (heads.length > 0) {
        const head = heads.reduce((a, b) => ((a.turn - b.turn || byAge(a.set, b.set)) < 0 ? a : b));
        yield head.set;
        const next = head.rest.next().value;
        if (next) head.set = next;
        else heads.splice(heads.indexOf(head), 1);
      }
    }
  }
}
