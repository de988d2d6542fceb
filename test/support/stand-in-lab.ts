import { follow } from '../../libs/bus/follow.ts';
import { readEvent } from '../../libs/bus/message.ts';
import type { Order, OrderedRecipe, OrderedTask } from '../../schemas/job.ts';
import type { FinishedTask } from '../../schemas/lab.ts';
import type { TestRetort } from './retort.ts';

type Ending = Pick<FinishedTask, 'status' | 'result' | 'ending' | 'fault' | 'excerpt' | 'results'>;

/**
 * Plays scheduler and lab for the kernel of `repository.ts`, which cannot boot. It downloads the image, and reports
 * what the strings in it say: `pass`, `fail`, or `flaky`, which fails every other time.
 */
export class StandInLab {
  readonly orders: Order[] = [];
  /** So many of the next recipes end in a fault of the lab. */
  faults = 0;
  /** So many of the next recipes get a system on which the distribution does not install. */
  badInstalls = 0;
  /** While set, orders are taken and never run. */
  stuck = false;
  stop: () => Promise<void> = () => Promise.resolve();
  private flakyRuns = 0;

  constructor(private readonly retort: TestRetort) {}

  async start(): Promise<this> {
    const { amqpUrl: url = '', namespace } = this.retort.settings;
    const { ready, stop } = follow({ url, namespace }, ['intake.recipeset.queued'], (delivery) => {
      const order = readEvent(delivery).object as Order;
      this.orders.push(order);
      if (!this.stuck) for (const recipe of order.recipes) void this.run(order, recipe);
    });
    this.stop = stop;
    await ready;
    return this;
  }

  private ending(image: string, task: OrderedTask, nextId: () => number, at: string): Ending {
    const cases = [...image.matchAll(new RegExp(`<${task.path ?? ''}(?:\\.(\\w+))? (\\w+)>`, 'g'))].map(
      ([, path, word]) => ({
        path,
        fails: word === 'fail' || (word === 'flaky' && this.flakyRuns++ % 2 === 0),
      }),
    );
    const results = cases.flatMap(({ path, fails }): Ending['results'] =>
      path
        ? [
            {
              id: nextId(),
              path,
              at,
              logs: [],
              result: fails ? 'Fail' : 'Pass',
              excerpt: fails ? `${path} went wrong` : undefined,
            },
          ]
        : [],
    );
    return {
      status: 'Completed',
      result: cases.some(({ fails }) => fails) ? 'Fail' : 'Pass',
      ending: 'exit',
      results,
    };
  }

  private async run(order: Order, recipe: OrderedRecipe): Promise<void> {
    const { id: recipeSetId, jobId } = order;
    const fault = this.faults > 0 ? (this.faults--, 'the power switch does not answer') : undefined;
    const badInstall = this.badInstalls-- > 0;
    const image = await (await fetch(recipe.kernel?.url ?? '')).text();
    const finishedAt = new Date().toISOString();
    const place = {
      jobId,
      recipeSetId,
      lab: 'lab',
      system: `host-${recipeSetId}.example.org`,
      finishedAt,
      logs: [],
    };
    const assignments = [
      { recipeId: recipe.id, system: { fqdn: place.system, kind: 'qemu' as const, arch: ['x86_64'] } },
    ];
    await this.retort.publish('scheduler.recipeset.scheduled', recipeSetId, {
      ...order,
      lab: place.lab,
      scheduledAt: finishedAt,
      assignments,
    });
    let resultId = recipe.id * 10_000;
    const tasks: FinishedTask[] = [];
    for (const task of recipe.tasks) {
      const dead = fault !== undefined || badInstall || tasks[0]?.result === 'Fail';
      let ending: Ending = dead
        ? { status: 'Aborted', result: 'Warn', ending: 'never_ran', fault, results: [] }
        : this.ending(image, task, () => ++resultId, finishedAt);
      if (badInstall && task.builtin === 'check-install')
        ending = { ...ending, result: 'Fail', ending: 'aborted' };
      // As QEMU does.
      if (!badInstall && task.builtin === 'kernel-install')
        ending = { status: 'Completed', result: 'Skip', ending: 'exit', results: [] };
      tasks.push({ id: task.id, name: task.name, recipeId: recipe.id, ...place, ...ending });
    }
    for (const task of tasks) await this.retort.publish('lab.task.finished', task.id, task);
    const { status, result } =
      tasks.find((task) => !['Pass', 'Skip'].includes(task.result)) ??
      ({ status: 'Completed', result: 'Pass' } as const);
    await this.retort.publish('lab.recipe.finished', recipe.id, {
      id: recipe.id,
      ...place,
      status,
      result,
      fault,
      installation: {},
      tasks,
    });
  }
}
