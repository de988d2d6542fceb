// One copy of the scheduler is active. The others wait for its lease, and pass requests on to it.
import { networkInterfaces } from 'node:os';
import type { Subscription } from '../../libs/bus/index.ts';
import type { Settings } from '../../libs/config/index.ts';
import { Unavailable } from '../../libs/errors/index.ts';
import type { Context } from '../../libs/service/index.ts';
import { consume } from './consumers.ts';
import { Desk } from './desk.ts';
import { Allocator } from './queue/allocator.ts';
import type { Step } from './step.ts';
import type { Records } from './store.ts';
import { type Term, Terms } from './terms.ts';

const LEASE = 'scheduler';
const LEASE_MS = 3500;
const RENEW_MS = 500;

function ownUrl({ schedulerAdvertiseUrl, host, schedulerPort }: Settings): string {
  if (schedulerAdvertiseUrl !== undefined) return schedulerAdvertiseUrl.replace(/\/+$/, '');
  const outer = Object.values(networkInterfaces())
    .flat()
    .find((face) => face?.family === 'IPv4' && !face.internal);
  const address = ['0.0.0.0', '::'].includes(host) ? (outer?.address ?? '127.0.0.1') : host;
  return `http://${address.includes(':') ? `[${address}]` : address}:${schedulerPort}`;
}

export class Leadership {
  readonly terms: Terms;
  /** Of the lease, while this copy holds it. */
  #epoch: number | undefined;
  #active: { epoch: number; term: Term; desk: Desk; subscriptions: Subscription[] } | undefined;

  constructor(
    private readonly context: Context,
    private readonly records: Records,
    private readonly onCommit: (step: Step) => void,
  ) {
    const { store, every, onStop } = context;
    this.terms = new Terms(store.db, LEASE_MS);
    // Two loops, so that the lease is renewed while a large queue loads.
    const office = every('take or leave office', RENEW_MS, () => this.#follow());
    every('lease', RENEW_MS, async () => {
      const before = this.#epoch;
      this.#epoch = await store.leases.take(LEASE, LEASE_MS);
      if (this.#epoch !== before) office.wake();
    });
    onStop(async () => {
      await this.#resign();
      await store.leases.release(LEASE);
    });
  }

  /** Set while this copy is active. */
  get term(): Term | undefined {
    return this.#active?.desk.closed === false ? this.#active.term : undefined;
  }

  get desk(): Desk {
    if (!this.#active || this.#active.desk.closed)
      throw new Unavailable('No scheduler is active at the moment.');
    return this.#active.desk;
  }

  async #follow(): Promise<void> {
    if (this.#active && (this.#active.desk.closed || this.#active.epoch !== this.#epoch)) {
      this.context.log.warn('This scheduler is no longer active');
      await this.#resign();
    }
    if (!this.#active && this.#epoch !== undefined) await this.#activate(this.#epoch);
  }

  async #activate(epoch: number): Promise<void> {
    const { store, settings, bus, log, signal } = this.context;
    const started = performance.now();
    const term = await this.terms.begin(ownUrl(settings));
    const allocator = new Allocator(settings);
    await this.records.load(allocator, signal);
    const desk = new Desk(allocator, async (step) => {
      await store.transact(async (transaction) => {
        await this.terms.fence(term, transaction.session);
        await this.records.write(step, transaction);
      });
      this.onCommit(step);
    });
    await desk.step((step) => step.follow(allocator.resume()));
    if (signal.aborted) return;
    this.#active = {
      epoch,
      term,
      desk,
      subscriptions: consume(bus, desk, this.records, settings.brokenAfterJobs),
    };
    const seconds = Math.round(performance.now() - started) / 1000;
    log.info(
      { systems: allocator.fleet.machines.length, recipeSets: allocator.sets.size, seconds },
      'This scheduler is active',
    );
  }

  async #resign(): Promise<void> {
    const { desk, subscriptions = [] } = this.#active ?? {};
    this.#active = undefined;
    await Promise.all([...subscriptions.map((subscription) => subscription.stop()), desk?.close()]);
  }
}
