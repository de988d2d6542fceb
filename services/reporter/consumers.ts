import { Problem } from '../../libs/errors/index.ts';
import type { Context } from '../../libs/service/index.ts';
import type { Drafts } from './drafts.ts';
import { pagesAt } from './letters/letter.ts';
import { bisectionLetter, brokenSystemLetter, reservedLetter } from './letters/notices.ts';
import { idFor, type Post, type Posting } from './post.ts';
import { ownerOf, type Reports } from './reports.ts';

export function consume(
  { bus, settings, peers }: Context,
  reports: Reports,
  drafts: Drafts,
  post: Post,
): void {
  const pages = pagesAt(settings.publicUrl);
  const notify = async (posting: Posting, ...cause: (string | number)[]): Promise<void> => {
    if (posting.recipients.length === 0) return;
    await post.record(idFor(posting.kind, ...cause), posting);
    post.wake();
  };
  /** An inventory file may name anyone, also by a name that no user can have. */
  const addressOf = (user: string): Promise<string | undefined> =>
    peers.get<{ email?: string }>(`/api/v1/users/${encodeURIComponent(user)}`).then(
      ({ email }) => email,
      (error: unknown) => {
        if (error instanceof Problem && error.status < 500) return undefined;
        throw error;
      },
    );

  bus.consume('reporter.causes', async ({ key, object }) => {
    switch (key) {
      case 'intake.job.finished': {
        const { id: jobId, checkoutId, ownsCheckout, report } = object;
        if (report)
          await reports.open(ownsCheckout ? checkoutId : `job-${jobId}`, {
            kind: 'job',
            checkoutId,
            jobId,
            job: object,
          });
        return;
      }
      case 'builder.pipeline.finished': {
        const { checkoutId, purpose } = object;
        if (purpose === 'request' || purpose === 'watch')
          await reports.open(checkoutId, { kind: 'pipeline', checkoutId, pipeline: object });
        return;
      }
      case 'builder.bisection.finished':
        return notify({ kind: 'bisection', ...bisectionLetter(object, pages) }, object.id);
      case 'scheduler.system.broken': {
        const owner = { ...object.owner, email: object.owner.email ?? (await addressOf(object.owner.name)) };
        return notify(
          { kind: 'system-broken', ...brokenSystemLetter({ ...object, owner }, pages) },
          object.fqdn,
          object.at,
        );
      }
      case 'lab.recipe.reserved':
        return notify(
          { kind: 'reserved', jobId: object.jobId, ...reservedLetter(object, pages) },
          object.id,
          object.taskId ?? 0,
        );
    }
  });

  bus.consumeBatch('reporter.checkouts', async (events) => {
    await reports.reconsider([...new Set(events.map(({ object }) => object.id))]);
    for (const { key, object: checkout } of events) {
      if (key !== 'datawarehouse.checkout.ready_to_report' || ownerOf(checkout)) continue;
      if (await drafts.concernsAnyone(checkout))
        await reports.open(checkout.id, { kind: 'checkout', checkoutId: checkout.id });
    }
  });
}
