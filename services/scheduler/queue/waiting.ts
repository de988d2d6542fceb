import { PRIORITIES } from '../../../schemas/job.ts';
import { conditionsOf } from './conditions.ts';
import type { Demand, Demands } from './demands.ts';
import type { Request } from './request.ts';

/** What a multi-host set has earned by waiting. It outlives a restart. */
export interface Standing {
  /** Drawn when its turn first came. The lower ticket may take over the other's claims. */
  ticket?: number;
  /** How often a system that it held had to be lent out. */
  lapses: number;
  /** Where it is gathering its systems. */
  lab?: string;
}

/** A recipe set in the queue. */
export interface Waiting {
  readonly id: number;
  readonly jobId: number;
  readonly owner: string;
  readonly whiteboard: string;
  readonly submittedAt: number;
  readonly recipes: readonly { id: number; demand: Demand }[];
  readonly random: boolean;
  readonly avoid: readonly string[];
  /** Equal for sets that can run on exactly the same systems. */
  readonly shape: string;
  readonly standing: Standing;
  revision: number;
  /** Positions in PRIORITIES: as asked for, and with the bump. */
  asked: number;
  priority: number;
  /** The slots of those systems in `avoid` that the set can do without. */
  avoided: readonly number[];
}

export function waitingOf(request: Request, demands: Demands, standing: Standing = { lapses: 0 }): Waiting {
  const { id, jobId, owner, whiteboard, avoid, revision } = request;
  const recipes = request.recipes.map((needs) => ({
    id: needs.id,
    demand: demands.acquire(conditionsOf(needs, owner), id),
  }));
  const asked = PRIORITIES.indexOf(request.priority);
  return {
    id,
    jobId,
    owner: owner.name,
    whiteboard,
    submittedAt: Date.parse(request.submittedAt),
    recipes,
    random: request.recipes.some(({ random }) => random),
    avoid,
    shape: recipes.length === 1 ? '' : [...recipes.map(({ demand }) => demand.key), ...avoid].join(' '),
    standing,
    revision,
    asked,
    priority: asked,
    avoided: [],
  };
}

export function bumpedPriority({ asked, recipes }: Waiting): number {
  return Math.min(asked + recipes.filter(({ demand }) => demand.count === 1).length, PRIORITIES.length - 1);
}

export function byAge(a: Waiting, b: Waiting): number {
  return a.submittedAt - b.submittedAt || a.id - b.id;
}

export function wants({ recipes, avoided }: Waiting, slot: number): boolean {
  return recipes.some(({ demand }) => demand.candidates.has(slot)) && !avoided.includes(slot);
}
