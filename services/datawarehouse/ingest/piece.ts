import { KCIDB_VERSION, type KcidbDocument } from '../../../schemas/kcidb/index.ts';
import type { FailureRef } from '../../../schemas/kcidb/submission.ts';

/** Work for the writer. A piece is stored whole or not at all, and shares its transaction with others. */
export interface Piece {
  document: KcidbDocument;
  stamp: number;
  /** The size of its text, where that is known. */
  bytes?: number;
  triaged?: FailureRef[];
  /** The id under which `/status` is to report it. */
  receipt?: string;
  /** Checkouts whose quiet period may have ended. */
  wake?: string[];
  /** Incidents whose result may have come. */
  place?: string[];
}

let lastStamp = 0;

/** Microseconds since 1970. The stamp and the `count - 1` after it are given to nobody else in this process. */
export function nextStamp(count = 1): number {
  const stamp = Math.max(Date.now() * 1000, lastStamp + 1);
  lastStamp = stamp + count - 1;
  return stamp;
}

export function chore(work: Pick<Piece, 'wake' | 'place'>): Piece {
  return { document: { version: KCIDB_VERSION }, stamp: 0, ...work };
}
