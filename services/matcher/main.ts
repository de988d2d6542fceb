import { Counter } from 'prom-client';
import type { Service } from '../../libs/service/index.ts';
import { Catalog } from './catalog.ts';
import { consumeResults } from './consumers.ts';
import { Errands } from './logs/errands.ts';
import { LogReader } from './logs/reader.ts';
import { addIssueRoutes } from './routes/issues.ts';
import { addLinkRoutes } from './routes/links.ts';
import { addViewRoutes } from './routes/views.ts';
import { openCollections } from './store.ts';
import { sweep } from './sweep.ts';
import { triage, triageOnErrand, type TriageParts } from './triage.ts';

/** Both loops are woken when there is work. These intervals are for retries, and for what another copy left. */
const ERRANDS_MS = 1000;
const SWEEP_MS = 2000;

export const service: Service = {
  name: 'matcher',
  async start(context) {
    const { store, every, onStop } = context;
    const collections = await openCollections(store);
    const catalog = new Catalog(collections);
    const reader = new LogReader(context, collections.logs);
    const triaged = new Counter({
      name: 'retort_failures_triaged_total',
      help: 'Failures that the matcher has answered.',
      registers: [context.metrics],
    });

    const parts: TriageParts = {
      store,
      collections,
      catalog,
      refusal: (url) => reader.refusal(url),
      ask: (question) => reader.ask(question),
      count: (tally) => {
        triaged.inc(tally.triaged);
        if (tally.waitingForLogs > 0) logLoop.wake();
      },
    };
    const errands = new Errands({
      ...context,
      failures: collections.failures,
      catalog,
      reader,
      triage: (keys, readings) => triageOnErrand(parts, keys, readings),
      wake: () => logLoop.wake(),
    });
    const logLoop = every('logs', ERRANDS_MS, () => errands.tick());
    const { wake: issuesChanged } = every('re-triage', SWEEP_MS, () =>
      sweep({ ...context, collections, catalog }),
    );
    onStop(async () => {
      await errands.stop();
      await reader.stop();
    });

    consumeResults(context, collections, { triage: (keys) => triage(parts, keys), issuesChanged });
    addIssueRoutes(context, collections, issuesChanged);
    addLinkRoutes(context, collections);
    addViewRoutes(context, collections, reader);
  },
};
