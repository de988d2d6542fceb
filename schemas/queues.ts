import type { EventKey } from './events/index.ts';

/**
 * Every standing queue, named `<service>.<purpose>`, with the keys that it binds. The broker confirms a message that
 * no queue wants, so each process declares all of these before it publishes.
 */
export const QUEUES = {
  // intake

  // scheduler
  'scheduler.orders': ['intake.recipeset.queued', 'intake.recipeset.cancelled'],
  'scheduler.labs': [
    'lab.controller.started',
    'lab.recipe.finished',
    'lab.system.released',
    'lab.system.broken',
    'lab.system.inventoried',
  ],

  // datawarehouse
  'datawarehouse.submissions': ['intake.kcidb.submitted', 'builder.kcidb.submitted', 'matcher.kcidb.submitted'],

  // matcher

  // reporter

  // builder
} as const satisfies Record<string, readonly EventKey[]>;

export type QueueName = keyof typeof QUEUES;
