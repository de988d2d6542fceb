export interface Dice {
  /** From 0 up to, but not including, 1. */
  fraction: () => number;
  between: (lowest: number, highest: number) => number;
  chance: (probability: number) => boolean;
  pick: <T>(choices: readonly T[]) => T;
}

/** The same seed gives the same rolls: a counter, scrambled by MurmurHash3's finaliser. */
export function seeded(seed: number): Dice {
  let counter = Math.imul(seed + 1, 0x2545f491);
  const fraction = (): number => {
    let bits = (counter = (counter + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
  const between = (lowest: number, highest: number): number =>
    lowest + Math.floor(fraction() * (highest - lowest + 1));
  return {
    fraction,
    between,
    chance: (probability) => fraction() < probability,
    pick: <T>(choices: readonly T[]) => choices[between(0, choices.length - 1)] as T,
  };
}
