import { Gauge, Histogram, type Registry } from 'prom-client';
import { countSystems } from './inventory/views.ts';
import type { Leadership } from './leadership.ts';
import type { Step } from './step.ts';

/** Returns the observer of each committed step. */
export function queueTimeObserver(registry: Registry): (step: Step) => void {
  const waited = new Histogram({
    name: 'retort_recipe_queue_seconds',
    help: "From a recipe's submission to the assignment of its system.",
    buckets: [0.1, 1, 10, 60, 600, 3600, 4 * 3600, 24 * 3600],
    registers: [registry],
  });
  return ({ endings }) => {
    for (const ending of endings.values()) {
      if (ending.state === 'scheduled')
        ending.machines.forEach(() => waited.observe(Math.max(0, ending.waitedMs) / 1000));
    }
  };
}

/** A standby reports only that it is one, so that sums over the copies are right. */
export function addMetrics(registry: Registry, leadership: Leadership): void {
  const gauge = (name: string, help: string, labelNames: string[], collect: (self: Gauge) => void): Gauge =>
    new Gauge({
      name: `retort_scheduler_${name}`,
      help,
      labelNames,
      registers: [registry],
      collect() {
        this.reset();
        if (leadership.term) collect(this);
      },
    });
  gauge('active', '1 on the active copy.', [], (self) => self.set(1));
  gauge('waiting_sets', 'Recipe sets in the queue.', [], (self) =>
    self.set(leadership.desk.allocator.sets.size),
  );
  gauge('systems', 'Systems, by what they are doing.', ['state'], (self) => {
    const { systems, ...counts } = countSystems(leadership.desk.allocator.fleet.machines);
    for (const [state, count] of Object.entries({ all: systems, ...counts })) self.set({ state }, count);
  });
}
