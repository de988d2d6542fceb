import { event } from '../event.ts';
import { Order } from '../job.ts';
import { Explanation } from '../queue.ts';
import { AssignedSystem, System } from '../system.ts';
import { Time, Type } from '../types.ts';

const outline = Type.Pick(System, ['fqdn', 'kind', 'lab', 'arch', 'condition', 'owner', 'pools', 'loan']);

export const schedulerEvents = {
  'scheduler.recipeset.scheduled': event(
    'Every recipe of a set has a system, all in one lab. This is the order, with the assignments added.',
    Type.Object({
      ...Order.properties,
      lab: Type.String(),
      scheduledAt: Time,
      assignments: Type.Array(Type.Object({ recipeId: Type.Integer(), system: AssignedSystem }), {
        description: 'One for each host recipe; guests need none.',
      }),
    }),
  ),
  'scheduler.recipeset.unschedulable': event(
    'The inventory cannot run a recipe set, so it has left the queue.',
    Type.Object({
      id: Type.Integer(),
      jobId: Type.Integer(),
      at: Time,
      message: Type.String({ description: 'Why, in a sentence or two.' }),
      explanation: Explanation,
    }),
  ),
  'scheduler.system.new': event('A system was added.', outline),
  'scheduler.system.updated': event(
    'A system was edited, lent, or reserved by hand. Recipes that take and release it send nothing here.',
    Type.Object({
      ...outline.properties,
      changed: Type.Array(Type.String(), { description: 'The fields, as its history names them.' }),
    }),
  ),
  'scheduler.system.broken': event(
    'A system was taken out of service because of lab faults. Its owner should be told.',
    Type.Object({
      fqdn: Type.String(),
      lab: Type.Optional(Type.String()),
      owner: Type.Object({ name: Type.String(), email: Type.Optional(Type.String()) }),
      reason: Type.String(),
      faults: Type.Array(
        Type.Object({ jobId: Type.Integer(), recipeId: Type.Integer(), at: Time, fault: Type.String() }),
        { description: 'The recipes that it lost; empty if the lab controller itself gave it up.' },
      ),
      at: Time,
    }),
  ),
};
