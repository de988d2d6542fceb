// What people do to a job after submitting it. Each is an edit for `changeJob`.
import type { Principal } from '../../libs/auth/index.ts';
import { InputError, Problem } from '../../libs/errors/index.ts';
import { isFinished } from '../../libs/job/index.ts';
import { PRIORITIES, type Priority } from '../../schemas/job.ts';
import { testsOf, waivedTests } from './kcidb/tests.ts';
import type { Change } from './progress/change.ts';
import type { Ledger } from './progress/ledger.ts';
import type { JobRecord, TaskRecord } from './records.ts';
import { badRetention, expiryOf, type RetentionDays } from './retention.ts';
import { orderOf } from './sets.ts';

export function cancel({ ledgers, emit, now }: Change, caller: Principal, why: string | undefined): void {
  const message = why?.trim() || `Cancelled by ${caller.user}`;
  for (const ledger of ledgers.filter(({ set }) => !isFinished(set.status))) {
    const { _id: id, jobId } = ledger.set;
    ledger.close('Cancelled', message, now);
    const recipeIds = ledger.recipes.map(({ _id }) => _id);
    emit('intake.recipeset.cancelled', id, { id, jobId, recipeIds, by: caller.user, message });
  }
}

export function setPriority({ job, ledgers, emit }: Change, priority: Priority, mayRaise: boolean): void {
  for (const ledger of ledgers.filter(({ set }) => set.priority !== priority)) {
    const { set } = ledger;
    if (!mayRaise && PRIORITIES.indexOf(priority) > PRIORITIES.indexOf(set.priority)) {
      throw new Problem(
        403,
        `You may lower the priority of recipe set ${set._id}, but not raise it from ${set.priority} to ${priority}.`,
      );
    }
    set.priority = priority;
    set.revision++;
    if (set.status === 'Queued') emit('intake.recipeset.queued', set._id, orderOf(job, ledger));
  }
}

function waivedIn(ledger: Ledger): string[] {
  return ledger.tasks.flatMap((task) => {
    const recipe = ledger.recipes.find(({ _id }) => _id === task.recipeId);
    return task.sent && recipe ? waivedTests(task, testsOf(task, recipe, ledger.set), ledger.set) : [];
  });
}

/** Tells the warehouse what an edit changed about the tests that it has. Later ones bring their waivers with them. */
function rewaive({ ledgers, parcel }: Change, edit: (ledger: Ledger) => void): void {
  for (const ledger of ledgers) {
    const before = waivedIn(ledger);
    edit(ledger);
    parcel.addWaivers(before, waivedIn(ledger));
  }
}

export function waiveSets(change: Change, waived: boolean): void {
  rewaive(change, ({ set }) => void (set.waived = waived));
}

/** The change must reach only the result's task. */
export function waiveResult(change: Change, resultId: number, waived: boolean): void {
  const others = (task: TaskRecord): number[] => task.waivedResults.filter((id) => id !== resultId);
  rewaive(change, (ledger) => {
    for (const task of ledger.tasks) {
      task.waivedResults = waived ? [...others(task), resultId] : others(task);
      ledger.changedTasks.add(task);
    }
  });
}

/** An empty product removes it; so does a tag that takes none, unless one is given. */
export function setRetention(
  job: JobRecord,
  wanted: { retentionTag?: string; product?: string },
  days: RetentionDays,
): void {
  const tag = wanted.retentionTag?.toLowerCase() ?? job.retentionTag;
  const product = wanted.product ?? (days[tag] === 0 ? job.product : undefined);
  const refusal = badRetention(tag, product, days);
  if (refusal) throw new InputError(refusal);
  job.retentionTag = tag;
  job.product = product === '' ? undefined : product;
  job.expiresAt = expiryOf(job, days);
}
