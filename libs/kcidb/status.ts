import type { Status } from '../../schemas/kcidb/index.ts';

export const FAILURE_STATUSES = ['FAIL', 'ERROR', 'MISS'] as const satisfies Status[];

export function isFailure(status: string | undefined): boolean {
  return status === 'FAIL' || status === 'ERROR' || status === 'MISS';
}
