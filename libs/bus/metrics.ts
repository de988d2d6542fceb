import { Counter, Histogram, type Registry } from 'prom-client';

export interface BusMetrics {
  published: Counter;
  handled: Counter<'queue' | 'outcome'>;
  waited: Histogram<'queue'>;
}

export function busMetrics(registry: Registry | undefined): BusMetrics {
  const registers = registry ? [registry] : [];
  return {
    published: new Counter({
      name: 'retort_events_published_total',
      help: 'Events that the broker confirmed.',
      registers,
    }),
    handled: new Counter({
      name: 'retort_messages_total',
      help: 'Messages handled, by outcome: done, retried or dead.',
      labelNames: ['queue', 'outcome'],
      registers,
    }),
    waited: new Histogram({
      name: 'retort_message_wait_seconds',
      help: 'Time from publishing to handling, for the oldest message of each batch.',
      labelNames: ['queue'],
      buckets: [2, 5, 15, 60, 300, 1800],
      registers,
    }),
  };
}
