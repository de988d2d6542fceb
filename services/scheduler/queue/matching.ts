/**
 * Gives each recipe a system of its own, by augmenting paths. Systems are tried in the order given, and one that has
 * been matched stays matched, so the result uses the earliest systems that any full matching can.
 *
 * Returns each recipe's system, or nothing if there is no full matching.
 */
export function matchAll<Recipe>(
  recipes: readonly Recipe[],
  systems: Iterable<number>,
  fits: (recipe: Recipe, system: number) => boolean,
): number[] | undefined {
  const systemOf = recipes.map(() => -1);
  // A search that fails changes nothing, so the recipes that it visited stay hopeless for the next one.
  const visited = new Set<number>();
  const place = (system: number): boolean => {
    let taker = recipes.findIndex((recipe, index) => systemOf[index] === -1 && fits(recipe, system));
    for (const [index, recipe] of recipes.entries()) {
      if (taker >= 0) break;
      if (visited.has(index) || !fits(recipe, system)) continue;
      visited.add(index);
      if (place(systemOf[index] ?? -1)) taker = index;
    }
    if (taker >= 0) systemOf[taker] = system;
    return taker >= 0;
  };

  let missing = recipes.length;
  for (const system of systems) {
    if (!place(system)) continue;
    if (--missing === 0) return systemOf;
    visited.clear();
  }
  return undefined;
}
