import { SystemCounts } from './system.ts';
import { maybe, type Static, Time, Type, Word } from './types.ts';

/** A recipe set that waits for systems. */
export const QueuedSet = Type.Object({
  id: Type.Integer(),
  jobId: Type.Integer(),
  owner: Type.String(),
  whiteboard: Type.String(),
  priority: Type.String({ description: 'As asked for.' }),
  effectivePriority: Type.String({
    description: 'One step higher for each recipe that has a single candidate.',
  }),
  submittedAt: Time,
  recipeIds: Type.Array(Type.Integer()),
});
export type QueuedSet = Static<typeof QueuedSet>;

export const QueueTotals = Type.Object({
  recipeSets: Type.Integer(),
  recipes: Type.Integer(),
  oldest: maybe(Time),
  byPriority: Type.Array(Type.Object({ priority: Type.String(), recipeSets: Type.Integer() })),
  byOwner: Type.Array(Type.Object({ owner: Type.String(), recipeSets: Type.Integer() }), {
    description: 'Most first.',
  }),
  systems: SystemCounts,
});
export type QueueTotals = Static<typeof QueueTotals>;

export const Holder = Type.Object({
  fqdn: Type.String(),
  reason: Word(['recipe', 'reservation', 'loan', 'held', 'lab disabled'], {
    description: '`held`: it is idle, and kept for a multi-host set that is gathering its systems.',
  }),
  user: maybe(Type.String()),
  since: maybe(Time),
  jobId: maybe(Type.Integer()),
  recipeSetId: maybe(Type.Integer()),
  recipeId: maybe(Type.Integer()),
});
export type Holder = Static<typeof Holder>;

export const RecipeExplanation = Type.Object({
  recipeId: Type.Integer(),
  systems: Type.Integer({ description: "The systems that the job's owner may see." }),
  conditions: Type.Array(
    Type.Object({
      condition: Type.String(),
      removed: Type.Integer({ description: 'Of those that the conditions before it left.' }),
      left: Type.Integer(),
    }),
  ),
  candidates: Type.Integer({ description: 'The systems that meet every condition.' }),
  free: Type.Integer({ description: 'The candidates that it could have now.' }),
  holders: Type.Array(Holder, { description: 'Who has the other candidates; the first 50.' }),
  heldBy: Type.Array(Type.Object({ user: Type.String(), systems: Type.Integer() }), {
    description: 'How many candidates each user has, most first.',
  }),
  place: Type.Integer({
    description: 'Its place among the sets that want one of its candidates; 1 is next.',
  }),
});
export type RecipeExplanation = Static<typeof RecipeExplanation>;

/** The answer to "why is this waiting?". */
export const Explanation = Type.Object({
  recipeSetId: maybe(Type.Integer()),
  outlook: Word(['now', 'waiting', 'never', 'scheduled', 'cancelled'], {
    description: '`now`: there are free systems for it. `never`: the inventory cannot run it.',
  }),
  summary: Type.String({ description: 'The same in a sentence or two.' }),
  recipes: Type.Array(RecipeExplanation),
});
export type Explanation = Static<typeof Explanation>;
