// The scheduler as a process of its own, on the real bus and store, with a full lab and a deep queue. It measures the
// time from a release to the next assignment at two sizes, the restart after SIGKILL, and the memory.
//
//   bin/bench scheduler [--systems 10000] [--releases 1000]
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { endsWithin } from '../libs/async/index.ts';
import { follow } from '../libs/bus/follow.ts';
import { draftEvent, readEvent } from '../libs/bus/message.ts';
import type { EventObject } from '../schemas/events/index.ts';
import type { QueueTotals } from '../schemas/queue.ts';
import { SERVICE_NAMES } from '../schemas/services.ts';
import type { System } from '../schemas/system.ts';
import { labOf, releaseOf } from '../test/support/orders.ts';
import { TestRetort } from '../test/support/retort.ts';
import { type SchedulerProcess, spawnScheduler } from '../test/support/scheduler.ts';
import { seeded } from '../test/support/seeded.ts';
import { provideTestServers } from '../test/support/servers.ts';
import { until } from '../test/support/until.ts';
import { Site } from './scheduler/site.ts';

const RECIPES_PER_SYSTEM = 5;
const ORDERS_AT_ONCE = 1000;
const PATIENCE_MS = 600_000;
const LOOK_MS = 100;

type Scheduled = EventObject<'scheduler.recipeset.scheduled'>;

/** Plays intake and the labs. */
class Driver {
  readonly running: Scheduled[] = [];
  sent = 0;
  #decided = 0;
  #onScheduled: (set: Scheduled) => void = () => undefined;
  readonly watcher: ReturnType<typeof follow>;

  constructor(
    private readonly retort: TestRetort,
    private readonly site: Site,
    public scheduler: SchedulerProcess,
  ) {
    const { amqpUrl: url = '', namespace } = retort.settings;
    this.watcher = follow({ url, namespace }, ['scheduler.recipeset.*'], (delivery) => {
      const event = readEvent(delivery);
      this.#decided++;
      if (event.key !== 'scheduler.recipeset.scheduled') return;
      this.running.push(event.object);
      this.#onScheduled(event.object);
    });
  }

  totals(): Promise<QueueTotals> {
    return until(
      'the scheduler',
      () => this.scheduler.api.get<QueueTotals>('/api/v1/queue/totals'),
      PATIENCE_MS,
    );
  }

  /** Waits until every order is queued or decided, which also shows that none was lost. */
  settled(): Promise<QueueTotals> {
    const probe = async (): Promise<QueueTotals | false> => {
      const totals = await this.totals();
      return totals.recipeSets + this.#decided === this.sent && totals;
    };
    return until('the orders', probe, PATIENCE_MS);
  }

  async submit(count: number): Promise<void> {
    const orders = Array.from({ length: count }, () => this.site.order(++this.sent));
    const drafts = orders.map((order) => draftEvent('intake.recipeset.queued', order.id, order));
    await this.retort.bus.publish(drafts.map((draft) => ({ ...draft, messageId: randomUUID() })));
  }

  async fill(recipes: number): Promise<QueueTotals> {
    const { retort, site, scheduler } = this;
    let totals = await this.totals();
    for (const lab of site.labs) await retort.publish('lab.controller.started', lab, labOf(lab));
    await until(
      'the labs',
      async () => (await scheduler.api.all('/api/v1/labs')).length === site.labs.length,
    );
    await scheduler.api.send('PUT', '/api/v1/systems', {
      json: site.inventory,
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    while (totals.recipes < recipes) {
      for (let missing = recipes - totals.recipes; missing > 0; missing -= 1.2 * ORDERS_AT_ONCE) {
        await this.submit(Math.min(Math.ceil(missing), ORDERS_AT_ONCE));
      }
      totals = await this.settled();
    }
    return totals;
  }

  /** The milliseconds until the system is assigned again; nothing if it is held for a multi-host set, or not wanted. */
  async release(fqdn: string, lab: string, recipeId: number): Promise<number | undefined> {
    const assigned = new Promise<number>((resolve) => {
      this.#onScheduled = (set) => {
        if (set.assignments.some(({ system }) => system.fqdn === fqdn)) resolve(performance.now());
      };
    });
    const releasedAt = performance.now();
    await this.retort.publish('lab.system.released', fqdn, releaseOf(fqdn, lab, recipeId));
    while (!(await endsWithin(LOOK_MS, assigned))) {
      if (!(await this.scheduler.api.get<System>(`/api/v1/systems/${fqdn}`)).reservation) return undefined;
    }
    return (await assigned) - releasedAt;
  }
}

async function timeReleases(driver: Driver, count: number): Promise<number[]> {
  const [dice, times] = [seeded(1), [] as number[]];
  let untimed = 0;
  while (times.length < count) {
    const [{ lab, assignments }] = driver.running.splice(dice.between(0, driver.running.length - 1), 1) as [
      Scheduled,
    ];
    for (const { recipeId, system } of assignments) {
      const time = await driver.release(system.fqdn, lab, recipeId);
      if (time === undefined) untimed++;
      else times.push(time);
    }
    // The queue stays as deep as it was, and the arrival competes with the next release.
    await driver.submit(1);
  }
  console.log(`  ${times.length} releases timed; after ${untimed} more, the system was held or not wanted`);
  return times.sort((a, b) => a - b);
}

function peakMegabytes({ child }: SchedulerProcess): number {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid ?? 0}/status`, 'utf8'))?.[1]) / 1024;
}

async function measure(systems: number, releases: number): Promise<{ median: number; p99: number }> {
  const retort = await TestRetort.start([], {
    without: SERVICE_NAMES.filter((name) => !['web', 'scheduler'].includes(name)),
  });
  const driver = new Driver(retort, new Site(systems), await spawnScheduler(retort));
  try {
    await driver.watcher.ready;
    const started = performance.now();
    const { recipes, recipeSets, systems: counts } = await driver.fill(systems * RECIPES_PER_SYSTEM);
    const seconds = (since: number): string => `${((performance.now() - since) / 1000).toFixed(1)} s`;
    console.log(
      `${systems} systems, ${counts.running} running; ${recipes} recipes wait in ${recipeSets} sets (filled in ${seconds(started)})`,
    );

    const times = await timeReleases(driver, releases);
    const [median = NaN, p99 = NaN] = [0.5, 0.99].map((share) => times[Math.ceil(times.length * share) - 1]);
    console.log(
      `  release to assignment: median ${median.toFixed(1)} ms, 99th percentile ${p99.toFixed(1)} ms`,
    );

    await driver.settled();
    const megabytes = peakMegabytes(driver.scheduler);
    await driver.scheduler.end('SIGKILL');
    const killedAt = performance.now();
    driver.scheduler = await spawnScheduler(retort);
    await driver.settled();
    console.log(
      `  SIGKILL to active: ${seconds(killedAt)}; peak memory: ${Math.max(megabytes, peakMegabytes(driver.scheduler)).toFixed(0)} MB`,
    );
    return { median, p99 };
  } finally {
    await Promise.all([driver.scheduler.end('SIGTERM'), driver.watcher.stop()]);
    await retort.stop();
  }
}

const { values } = parseArgs({
  options: { systems: { type: 'string', default: '10000' }, releases: { type: 'string', default: '1000' } },
});
const [systems, releases] = [Number(values.systems), Number(values.releases)];
const stopServers = await provideTestServers();
try {
  const small = await measure(Math.round(systems / 10), releases);
  const full = await measure(systems, releases);
  console.log(
    `Full size against a tenth: median ${(full.median / small.median).toFixed(2)}x, 99th percentile ${(full.p99 / small.p99).toFixed(2)}x`,
  );
} finally {
  await stopServers();
}
