import { checkLimits } from '../../libs/kcidb/limits.ts';
import type { Context } from '../../libs/service/index.ts';
import { timeOf } from './ingest/columns.ts';
import type { Piece } from './ingest/piece.ts';

export function consumeSubmissions({ bus }: Context, write: (piece: Piece) => Promise<void>): void {
  bus.consumeBatch(
    'datawarehouse.submissions',
    async (events) => {
      const pieces = events.map(({ timestamp, object: { document, triaged } }) => {
        const { version: _, ...lists } = document;
        checkLimits({ lists });
        // The sender's time, which a retry does not change.
        return { document, triaged, stamp: (timeOf(timestamp) ?? new Date()).getTime() * 1000 };
      });
      await Promise.all(pieces.map(write));
    },
    { maxMessages: 200, concurrency: 2, prefetch: 400 },
  );
}
