import type { Event } from '../../libs/bus/index.ts';
import { currentCorrelation } from '../../libs/logging/correlation.ts';
import type { Lab } from './lab.ts';
import { planRuns, type ScheduledSet } from './recipes/plan.ts';
import { cancel } from './recipes/trouble.ts';
import { expiry } from './store.ts';

async function cancelSet({ ledger }: Lab, id: number, message: string): Promise<void> {
  const runs = ledger.all().filter(({ plan }) => plan.recipeSetId === id);
  await Promise.all(runs.map(({ plan }) => ledger.update(plan.id, (run, now) => cancel(run, message, now))));
}

// Each of the two handlers writes first and then looks for the other's record, so they may come in any order.

async function takeOrder(lab: Lab, set: ScheduledSet): Promise<void> {
  if (set.lab !== lab.context.settings.labName) return;
  await lab.ledger.add(planRuns(set, currentCorrelation()));
  const cancellation = await lab.models.cancellations.findById(set.id).lean();
  if (cancellation) await cancelSet(lab, set.id, cancellation.message);
}

async function takeCancellation(
  lab: Lab,
  { id, message, by }: Event<'intake.recipeset.cancelled'>['object'],
): Promise<void> {
  const reason = message || `Cancelled by ${by}`;
  await lab.models.cancellations.updateOne(
    { _id: id },
    { message: reason, expiresAt: expiry() },
    { upsert: true },
  );
  await cancelSet(lab, id, reason);
}

export function consume(lab: Lab): void {
  const { bus, settings } = lab.context;
  const queue = {
    name: `lab.${settings.labName}`,
    keys: ['scheduler.recipeset.scheduled', 'intake.recipeset.cancelled'],
  } as const;
  bus.consume(
    queue,
    (event) =>
      event.key === 'scheduler.recipeset.scheduled'
        ? takeOrder(lab, event.object)
        : takeCancellation(lab, event.object),
    {
      concurrency: 32,
    },
  );
}
