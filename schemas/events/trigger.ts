import { event } from '../event.ts';
import { Firing, Message } from '../rules.ts';

export const triggerEvents = {
  'trigger.hook.received': event('A webhook came in. Rules see the `object` as their message.', Message),
  'trigger.firing.finished': event("A rule's action was carried out, or has failed for good.", Firing),
};
