// The package's public face: everything exported here is a promise to its users.
import { runningInstance } from '../deploy/local/instance-file.ts';
import { endsWithin, pause } from '../libs/async/index.ts';
import { follow } from '../libs/bus/follow.ts';
import { type Event, readEvent } from '../libs/bus/message.ts';
import { xdgFolder } from '../libs/config/file.ts';
import { Unavailable } from '../libs/errors/index.ts';
import { ApiClient, type Query } from '../libs/http/client.ts';
import type { EventKey } from '../schemas/events/index.ts';
import type { JobDocument, JobView } from '../schemas/job.ts';
import type { Build, Checkout, Incident, Issue, Test } from '../schemas/kcidb/index.ts';

export { Problem, Unavailable } from '../libs/errors/index.ts';
export type { Build, Checkout, Event, EventKey, Incident, Issue, JobDocument, JobView, Test };

const POLL_MS = 250;
const CONNECT_MS = 30_000;

interface Objects {
  checkouts: Checkout;
  builds: Build;
  tests: Test;
  issues: Issue;
  incidents: Incident;
}

export interface RetortOptions {
  url: string;
  token?: string;
  /** Needed only to subscribe. */
  amqpUrl?: string;
  namespace?: string;
}

/** A client of one instance. A refusal is thrown as a `Problem`, and an outage as `Unavailable`. */
export class Retort {
  /** For every other route. */
  readonly api: ApiClient;

  constructor(private readonly options: RetortOptions) {
    this.api = ApiClient.at(options.url, options.token);
  }

  /** The `retort up` that runs on this machine, as its admin. */
  static local(dataDir = process.env.RETORT_DATA_DIR ?? xdgFolder('data')): Retort {
    const instance = runningInstance(dataDir);
    if (!instance) throw new Unavailable(`Retort is not running on ${dataDir}.`);
    return new Retort({ ...instance, namespace: process.env.RETORT_NAMESPACE });
  }

  /** Takes the job's model, or its text as XML or YAML. A repeat with the same key returns the same job. */
  async submitJob(job: JobDocument | string, idempotencyKey?: string): Promise<number> {
    const body = typeof job === 'string' ? job : JSON.stringify(job);
    const type = typeof job !== 'string' ? 'json' : job.trimStart().startsWith('<') ? 'xml' : 'yaml';
    const headers = {
      'content-type': `application/${type}`,
      ...(idempotencyKey && { 'idempotency-key': idempotencyKey }),
    };
    return (await this.api.send<{ id: number }>('POST', '/api/v1/jobs', { body, headers })).id;
  }

  job(id: number): Promise<JobView> {
    return this.api.get(`/api/v1/jobs/${id}`);
  }

  async waitForJob(id: number, signal?: AbortSignal): Promise<JobView> {
    for (; ; await pause(POLL_MS, signal)) {
      signal?.throwIfAborted();
      const job = await this.job(id);
      if (['Completed', 'Aborted', 'Cancelled'].includes(job.status)) return job;
    }
  }

  /** Takes a KCIDB document of any version from 3.0. Once this returns, it cannot be lost. */
  async submitKcidb(document: object): Promise<void> {
    await this.api.post('/api/v1/kcidb', document);
  }

  get<List extends keyof Objects>(list: List, id: string): Promise<Objects[List] | undefined> {
    return this.api.find(`/api/v1/${list}/${encodeURIComponent(id)}`);
  }

  /** Every object that fits the filter, such as `{build_id: '…', status: 'FAIL'}`. */
  list<List extends keyof Objects>(list: List, filter?: Query): AsyncGenerator<Objects[List]> {
    return this.api.each(`/api/v1/${list}`, filter);
  }

  /**
   * Hears events from now until the returned function is called. It reconnects by itself, and misses what is published
   * meanwhile. An event may come twice, with the same `messageId`. If `hear` throws, that event is dropped.
   */
  async subscribe<Key extends EventKey>(
    keys: readonly Key[],
    hear: (event: Event<Key>) => Promise<void> | void,
  ): Promise<() => Promise<void>> {
    const { amqpUrl: url, namespace = 'retort' } = this.options;
    if (url === undefined) throw new TypeError('Subscribing needs the option "amqpUrl".');
    const following = follow({ url, namespace }, keys, (delivery) => hear(readEvent(delivery) as Event<Key>));
    if (await endsWithin(CONNECT_MS, following.ready)) return following.stop;
    const trouble = following.trouble();
    await following.stop();
    throw new Unavailable(trouble);
  }
}
