// A job and its parts share most of their routes. This finds the part that a path names.
import { found } from '../../../libs/errors/index.ts';
import { Type } from '../../../schemas/types.ts';
import type { Desk } from '../desk.ts';
import type { Reach } from '../progress/change.ts';
import type { JobRecord, SetRecords } from '../records.ts';

export const byId = Type.Object({ id: Type.Integer({ minimum: 1 }) });

export const PARTS = {
  jobs: 'job',
  recipesets: 'recipe set',
  recipes: 'recipe',
  tasks: 'task',
  results: 'result',
} as const;
export type Part = keyof typeof PARTS;

export interface Location {
  jobId: number;
  setId?: number;
  recipeId?: number;
  taskId?: number;
}

async function search({ db }: Desk, part: Part, id: number): Promise<Location | null> {
  const projection = { jobId: 1, setId: 1, recipeId: 1 };
  if (part === 'jobs') return { jobId: id };
  if (part === 'recipesets') {
    const set = await db.sets.findOne({ _id: id }, { projection });
    return set && { jobId: set.jobId, setId: id };
  }
  const recipeId = part === 'results' ? Math.floor(id / 10_000) : id;
  const recipe = part === 'tasks' ? null : await db.recipes.findOne({ _id: recipeId }, { projection });
  if (part === 'recipes') return recipe && { jobId: recipe.jobId, setId: recipe.setId, recipeId };
  const holdsResult = { setId: recipe?.setId ?? 0, $or: [{ 'results.id': id }, { 'end.results.id': id }] };
  const task = await db.tasks.findOne(part === 'tasks' ? { _id: id } : holdsResult, { projection });
  return task && { jobId: task.jobId, setId: task.setId, recipeId: task.recipeId, taskId: task._id };
}

export async function locate(desk: Desk, part: Part, id: number): Promise<Location> {
  return found(await search(desk, part, id), `${PARTS[part]} ${id}`);
}

/** The whole job, the whole set of a set or recipe, or one task with its set and recipes. */
export function reachOf({ jobId, setId, taskId }: Location): Reach {
  return {
    jobId,
    setIds: setId === undefined ? 'all' : [setId],
    taskIds: taskId === undefined ? 'all' : [taskId],
  };
}

/** Reads from one snapshot, so that a job is never shown half changed. */
export function read(
  { store, db }: Desk,
  { jobId, setIds, taskIds }: Reach,
): Promise<{ job: JobRecord; sets: SetRecords[] }> {
  return store.transact(async ({ session }) => ({
    job: await db.job(jobId, session),
    sets: await db.load(jobId, setIds, taskIds, session),
  }));
}
