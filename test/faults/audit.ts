import type { Event } from '../../libs/bus/index.ts';
import type { ApiClient } from '../../libs/http/client.ts';
import type { JobView } from '../../schemas/job.ts';
import type { Test } from '../../schemas/kcidb/index.ts';
import type { DeadLetter } from '../../schemas/operations.ts';
import type { Mail } from '../../schemas/reports.ts';
import type { SmtpSink } from '../support/smtp.ts';
import type { Accepted } from './load.ts';
import type { Witness } from './witness.ts';

export interface Audit {
  /** Each is a broken promise, if it is still there when all has settled. */
  findings: string[];
  /** Deliveries that the manual allows to happen twice: the sender died before it could note them. */
  repeats: { mails: number; webhooks: number };
  /** Jobs that ended, but not as Completed. */
  aborted: number;
}

function countBy<T>(items: Iterable<T>, keyOf: (item: T) => string): (key: string) => number {
  const counts = new Map<string, number>();
  for (const item of items) counts.set(keyOf(item), (counts.get(keyOf(item)) ?? 0) + 1);
  return (key) => counts.get(key) ?? 0;
}

const unlessOnce = (count: number, what: string): string[] => (count === 1 ? [] : [`${what} ${count} times`]);

/** A system is given out again only after the lab has released it from the recipe before. */
export function doubleBookings(events: readonly Event[]): string[] {
  const releases = new Map(
    events.flatMap((event) =>
      event.key === 'lab.system.released' ? [[event.object.recipeId, event.object.at] as const] : [],
    ),
  );
  const bookings = events
    .flatMap((event) => (event.key === 'scheduler.recipeset.scheduled' ? [event.object] : []))
    .flatMap(({ scheduledAt, assignments }) =>
      assignments.map(({ recipeId, system }) => ({ recipeId, fqdn: system.fqdn, at: scheduledAt })),
    )
    .sort((a, b) => a.at.localeCompare(b.at));
  const holders = new Map<string, number>();
  const timesBooked = countBy(bookings, ({ recipeId }) => String(recipeId));
  return bookings.flatMap(({ recipeId, fqdn, at }) => {
    const before = holders.get(fqdn);
    holders.set(fqdn, recipeId);
    const releasedAt = before === undefined ? at : releases.get(before);
    const overlap =
      releasedAt === undefined || releasedAt > at
        ? [`${fqdn} went to recipe ${recipeId} while ${before ?? ''} had it`]
        : [];
    return [...overlap, ...unlessOnce(timesBooked(String(recipeId)), `recipe ${recipeId} got a system`)];
  });
}

export async function audit(
  api: ApiClient,
  seed: number,
  accepted: Accepted,
  witness: Witness,
  smtp: SmtpSink,
): Promise<Audit> {
  const events = [...witness.events.values()];
  const announced = countBy(events, ({ key, id }) => `${key} ${id}`);
  const received = countBy(smtp.mails, ({ parsed }) => parsed.messageId ?? '');
  const called = countBy(witness.webhooks, String);
  const firings = countBy(
    await api.all<{ messageId: string }>('/api/v1/firings', { limit: 1000 }),
    ({ messageId }) => messageId,
  );
  const result: Audit = { findings: doubleBookings(events), repeats: { mails: 0, webhooks: 0 }, aborted: 0 };
  const { findings, repeats } = result;

  const tests = [...accepted.tests];
  const stored = new Set(
    (await api.all<Test>('/api/v1/tests', { id_prefix: `faults:seed${seed}-`, limit: 1000 })).map(
      ({ id }) => id,
    ),
  );
  for (const id of accepted.jobs) {
    const job = await api.get<JobView>(`/api/v1/jobs/${id}`);
    if (job.finishedAt === undefined) {
      findings.push(`job ${id} is still ${job.status}`);
      continue;
    }
    if (job.status !== 'Completed') result.aborted++;
    tests.push(
      ...job.recipeSets
        .flatMap(({ recipes }) => recipes)
        .flatMap(({ tasks }) => tasks.map(({ testId }) => testId)),
    );
    for (const test of await api.all<Test>('/api/v1/tests', { checkout_id: job.checkoutId }))
      stored.add(test.id);
    findings.push(
      ...unlessOnce(announced(`intake.job.finished ${id}`), `the end of job ${id} was announced`),
    );

    const mails = await api.all<Mail>('/api/v1/mails', { job: id });
    findings.push(...unlessOnce(mails.length, `job ${id} was reported`));
    const copies = received(mails[0]?.messageId ?? '');
    if (copies === 0) findings.push(`the mail of job ${id} did not arrive`);
    repeats.mails += Math.max(0, copies - 1);

    const end = events.find((event) => event.key === 'intake.job.finished' && event.id === String(id));
    findings.push(...unlessOnce(firings(end?.messageId ?? ''), `the rule fired for job ${id}`));
    if (called(String(id)) === 0) findings.push(`the webhook of job ${id} did not arrive`);
    repeats.webhooks += Math.max(0, called(String(id)) - 1);
  }
  for (const id of tests) {
    if (!stored.has(id)) findings.push(`test ${id} is not stored`);
    findings.push(...unlessOnce(announced(`datawarehouse.test.new ${id}`), `test ${id} was announced`));
  }
  for (const { queue, key, error } of await api.all<DeadLetter>('/api/v1/operations/dead-letters')) {
    findings.push(`a dead letter of ${queue} (${key}): ${error}`);
  }
  return result;
}
