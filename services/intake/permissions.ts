import { ANONYMOUS, hasScope, type Principal } from '../../libs/auth/index.ts';
import { Problem } from '../../libs/errors/index.ts';
import type { JobRecord } from './records.ts';

/** Throws unless the caller may cancel, edit, waive or delete the job. */
export function requireManager(caller: Principal, { _id, owner, submitter, group }: JobRecord): void {
  const inGroup = group !== undefined && caller.groups.includes(group);
  if (hasScope(caller, 'admin') || [owner.name, submitter].includes(caller.user) || inGroup) return;
  throw new Problem(
    403,
    `Job ${_id} belongs to ${owner.name}. Only its owner, its submitter, its group and admins may change it.`,
  );
}

/** Mail addresses are not for readers without a token. */
export function shownTo(caller: Principal, job: JobRecord): JobRecord {
  return caller === ANONYMOUS ? { ...job, owner: { ...job.owner, email: undefined }, cc: [] } : job;
}

export function mayRaisePriority(caller: Principal, priorityGroups: readonly string[]): boolean {
  return hasScope(caller, 'admin') || caller.groups.some((group) => priorityGroups.includes(group));
}
