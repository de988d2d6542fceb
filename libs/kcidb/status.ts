import { type Status, STATUSES } from '../../schemas/kcidb/index.ts';

export const FAILURE_STATUSES = ['FAIL', 'ERROR', 'MISS'] as const satisfies Status[];

export function isFailure(status: string | undefined): boolean {
  return status === 'FAIL' || status === 'ERROR' || status === 'MISS';
}

/** KCIDB's roll-up: the worst status of a group, or none if no member has one. */
export function worstStatus(statuses: Iterable<string | undefined>): Status | undefined {
  const present = new Set(statuses);
  return STATUSES.find((status) => present.has(status));
}
