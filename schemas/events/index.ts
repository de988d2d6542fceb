import { builderEvents } from './builder.ts';
import { datawarehouseEvents } from './datawarehouse.ts';
import { intakeEvents } from './intake.ts';
import { labEvents } from './lab.ts';
import { matcherEvents } from './matcher.ts';
import { reporterEvents } from './reporter.ts';
import { schedulerEvents } from './scheduler.ts';
import { triggerEvents } from './trigger.ts';
import type { Static } from '../types.ts';

/** Every event, by its routing key: `<service>.<object_type>.<status>`. */
export const EVENTS = {
  ...intakeEvents,
  ...schedulerEvents,
  ...labEvents,
  ...datawarehouseEvents,
  ...matcherEvents,
  ...triggerEvents,
  ...reporterEvents,
  ...builderEvents,
};

export type EventKey = keyof typeof EVENTS;
export type EventObject<K extends EventKey> = Static<(typeof EVENTS)[K]['object']>;
