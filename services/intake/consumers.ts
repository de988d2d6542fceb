import type { mongo } from 'mongoose';
import type { Bus, EventOf } from '../../libs/bus/index.ts';
import { withCorrelation } from '../../libs/logging/correlation.ts';
import type { Desk } from './desk.ts';
import { changeJob } from './progress/change.ts';
import { placeOfEvent, type ProgressEvent } from './progress/ledger.ts';
import { groupBy, type RecipeRecord, type TaskRecord } from './records.ts';

/** The events of one job share a transaction. Those of a job that we do not have, say a deleted one, are dropped. */
async function foldProgress(desk: Desk, jobId: number, events: ProgressEvent[]): Promise<void> {
  const eventsOf = groupBy(events, (event) => placeOfEvent(event).setId);
  const closing = events.some(({ key }) => key === 'scheduler.recipeset.unschedulable');
  const taskIds = closing ? 'all' : events.flatMap((event) => placeOfEvent(event).taskId ?? []);
  await changeJob(desk, { jobId, setIds: [...eventsOf.keys()], taskIds }, ({ ledgers }) => {
    for (const ledger of ledgers) for (const event of eventsOf.get(ledger.set._id) ?? []) ledger.apply(event);
  });
}

/** A running task's output changes no status. Each piece is one write to one document, and a repeat matches nothing. */
async function recordOutput({ db }: Desk, events: EventOf<'intake.output'>[]): Promise<void> {
  const tasks: mongo.UpdateOneModel<TaskRecord>[] = [];
  const recipes: mongo.UpdateOneModel<RecipeRecord>[] = [];
  for (const event of events) {
    if (event.key === 'lab.task.started') {
      const { id, at } = event.object;
      tasks.push({ filter: { _id: id }, update: { $min: { startedAt: at } } });
    } else if (event.key === 'lab.result.new') {
      const { jobId, recipeSetId, recipeId, taskId, lab, system, ...row } = event.object;
      const filter = { _id: taskId, end: { $exists: false }, 'results.id': { $ne: row.id } };
      tasks.push({ filter, update: { $push: { results: row } } });
    } else {
      const { name, url, recipeId, taskId, resultId } = event.object;
      if (taskId === undefined)
        recipes.push({ filter: { _id: recipeId }, update: { $addToSet: { logs: { name, url } } } });
      else tasks.push({ filter: { _id: taskId }, update: { $addToSet: { logs: { name, url, resultId } } } });
    }
  }
  if (tasks.length > 0) await db.tasks.bulkWrite(tasks.map((updateOne) => ({ updateOne })));
  if (recipes.length > 0) await db.recipes.bulkWrite(recipes.map((updateOne) => ({ updateOne })));
}

export function consume(bus: Bus, desk: Desk): void {
  bus.consumeBatch('intake.progress', async (events) => {
    const jobs = [...groupBy(events, ({ object }) => object.jobId)];
    const outcomes = await Promise.allSettled(
      jobs.map(([jobId, own]) =>
        withCorrelation(own[0]?.correlationId, () => foldProgress(desk, jobId, own)),
      ),
    );
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  });
  bus.consumeBatch('intake.output', (events) => recordOutput(desk, events));
}
