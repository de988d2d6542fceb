import type { Context } from '../../libs/service/index.ts';
import { keepCopies, unwrap } from './copies.ts';
import { issueRecord, saveIssues } from './issues.ts';
import { chunks, type Collections } from './store.ts';

const ISSUES_PER_TRANSACTION = 1000;

interface Reactions {
  triage: (keys: string[]) => Promise<void>;
  issuesChanged: () => void;
}

/** One batch at a time, and its issues first: so an issue that was submitted before a failure is in force for it. */
export function consumeResults({ bus, store }: Context, collections: Collections, react: Reactions): void {
  bus.consumeBatch(
    'matcher.results',
    async (events) => {
      const batches = events.map(({ object }) => object);
      for (const issues of chunks(
        batches.flatMap((batch) => batch.issues),
        ISSUES_PER_TRANSACTION,
      )) {
        const records = issues.map(unwrap).map(({ object, revision }) => issueRecord(object, revision));
        if (await store.transact(({ session }) => saveIssues(collections, records, session)))
          react.issuesChanged();
      }
      const keys = await keepCopies(collections, {
        checkouts: batches.flatMap((batch) => batch.checkouts),
        builds: batches.flatMap((batch) => batch.builds),
        tests: batches.flatMap((batch) => batch.tests),
        incidents: batches.flatMap((batch) => batch.incidents),
      });
      await react.triage(keys);
    },
    { maxMessages: 100, concurrency: 1, prefetch: 200 },
  );
}
