// What the scheduler and a lab say about an order, for tests and benchmarks that run intake without them.
import { rollUp, worstResult } from '../../libs/job/index.ts';
import type { EventKey, EventObject } from '../../schemas/events/index.ts';
import type { Order, OrderedGuest, Result } from '../../schemas/job.ts';
import type { FinishedTask, LabResult } from '../../schemas/lab.ts';

export type Said = { [K in EventKey]: { key: K; object: EventObject<K> } }[EventKey];

/** A task reports these results by path; or, as a text, the lab fails during it with this fault. */
export type Outcome = Record<string, Result> | string;

const LOGS = 'http://lab.example.org/logs';
const at = (second: number): string => new Date(Date.UTC(2026, 0, 2, 3, 0, second)).toISOString();
export const systemOf = (recipeId: number): string => `host-${recipeId}.example.org`;

export function scheduled(order: Order): Said {
  const assignments = order.recipes.map(({ id }) => ({
    recipeId: id,
    system: { fqdn: systemOf(id), kind: 'local' as const, arch: ['x86_64'] },
  }));
  return {
    key: 'scheduler.recipeset.scheduled',
    object: { ...order, lab: 'main', scheduledAt: at(0), assignments },
  };
}

function recipeRun(order: Order, recipe: OrderedGuest, outcomeOf: (task: string) => Outcome): Said[] {
  const place = { jobId: order.jobId, recipeSetId: order.id, lab: 'main', system: systemOf(recipe.id) };
  const inRecipe = { ...place, recipeId: recipe.id };
  const said: Said[] = [{ key: 'lab.recipe.running', object: { id: recipe.id, ...place, at: at(1) } }];
  const ends: FinishedTask[] = [];
  let [fault, count]: [string | undefined, number] = [undefined, 0];
  for (const { id, name } of recipe.tasks) {
    const common = { id, ...inRecipe, name, finishedAt: at(5) };
    const outcome = outcomeOf(name);
    let end: FinishedTask = {
      ...common,
      status: 'Aborted',
      result: 'Warn',
      ending: 'never_ran',
      fault,
      results: [],
      logs: [],
    };
    if (fault === undefined) {
      const log = { name: 'taskout.log', url: `${LOGS}/${id}/taskout.log` };
      said.push({ key: 'lab.task.started', object: { id, ...inRecipe, name, at: at(2) } });
      said.push({ key: 'lab.log.new', object: { ...log, ...inRecipe, taskId: id } });
      const results = Object.entries(typeof outcome === 'string' ? {} : outcome).map(
        ([path, result]): LabResult => ({
          id: recipe.id * 10_000 + ++count,
          path,
          result,
          at: at(3),
          logs: [],
        }),
      );
      for (const row of results)
        said.push({ key: 'lab.result.new', object: { ...row, ...inRecipe, taskId: id } });
      const result = worstResult(results.map((row) => row.result));
      end = {
        ...common,
        status: 'Completed',
        result,
        ending: 'exit',
        startedAt: at(2),
        results,
        logs: [log],
      };
      if (result === 'Fail') end.excerpt = `${name} went wrong`;
      if (typeof outcome === 'string')
        end = { ...end, status: 'Aborted', result: 'Warn', ending: 'lab_fault', fault: (fault = outcome) };
    }
    ends.push(end);
    said.push({ key: 'lab.task.finished', object: end });
  }
  const tasks = ends.map(({ id, status, result }) => ({ id, status, result }));
  const logs = [{ name: 'console.log', url: `${LOGS}/${recipe.id}/console.log` }];
  const ending = {
    status: fault === undefined ? ('Completed' as const) : ('Aborted' as const),
    result: rollUp(ends).result,
    message: fault,
    fault,
  };
  return [
    ...said,
    {
      key: 'lab.recipe.finished',
      object: {
        id: recipe.id,
        ...place,
        ...ending,
        startedAt: at(1),
        finishedAt: at(6),
        installation: {},
        logs,
        tasks,
      },
    },
  ];
}

/** Every event of an order's run, in the order in which they happen. */
export function runOf(order: Order, outcomeOf: (task: string) => Outcome = () => ({ done: 'Pass' })): Said[] {
  const recipes = order.recipes.flatMap((recipe) => [recipe, ...recipe.guests]);
  return [scheduled(order), ...recipes.flatMap((recipe) => recipeRun(order, recipe, outcomeOf))];
}
