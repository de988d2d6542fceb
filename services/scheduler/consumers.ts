import type { Bus, EventOf, Subscription } from '../../libs/bus/index.ts';
import type { Desk } from './desk.ts';
import {
  labStarted,
  recipeFinished,
  systemBroken,
  systemInventoried,
  systemReleased,
} from './inventory/labs.ts';
import { cancelOrder, takeOrder } from './orders.ts';
import type { Step } from './step.ts';
import type { Records } from './store.ts';

/** A release may have to wait for one batch of orders, so those are kept small. */
const ORDERS_PER_STEP = 50;

function hear(step: Step, { key, object }: EventOf<'scheduler.labs'>, brokenAfterJobs: number): void {
  switch (key) {
    case 'lab.controller.started':
      return labStarted(step, object);
    case 'lab.recipe.finished':
      return recipeFinished(step, object, brokenAfterJobs);
    case 'lab.system.released':
      return systemReleased(step, object);
    case 'lab.system.broken':
      return systemBroken(step, object);
    case 'lab.system.inventoried':
      return systemInventoried(step, object);
  }
}

/** Only the active copy consumes. The labs have a queue of their own, so that a flood of jobs delays no release. */
export function consume(bus: Bus, desk: Desk, records: Records, brokenAfterJobs: number): Subscription[] {
  const fromIntake = (events: EventOf<'scheduler.orders'>[]): Promise<void> =>
    desk.step(async (step) => {
      const ended = await records.endedAmong(events.map(({ object }) => object.id));
      for (const { key, object, correlationId } of events) {
        if (ended.has(object.id)) continue;
        if (key === 'intake.recipeset.queued') takeOrder(step, object, correlationId);
        else cancelOrder(step, object.id);
      }
    });
  const fromLabs = (events: EventOf<'scheduler.labs'>[]): Promise<void> =>
    desk.step((step) => {
      for (const event of events) hear(step, event, brokenAfterJobs);
    });
  return [
    bus.consumeBatch('scheduler.labs', fromLabs),
    bus.consumeBatch('scheduler.orders', fromIntake, { maxMessages: ORDERS_PER_STEP }),
  ];
}
