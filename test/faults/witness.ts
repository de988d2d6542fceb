import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { Bus, type Delivery, type Event } from '../../libs/bus/index.ts';
import { readEvent } from '../../libs/bus/message.ts';
import { createLogger } from '../../libs/logging/index.ts';
import type { Dice } from '../support/seeded.ts';

const REPEATED_SHARE = 0.05;
const REPEAT_DELAY_MS = 3000;

/** Stands outside Retort, notes every event and webhook, and sends some events a second time. */
export class Witness {
  /** By message id, so a repeat counts once. */
  readonly events = new Map<string, Event>();
  /** The job of each call. */
  readonly webhooks: number[] = [];
  repeated = 0;
  readonly #bus: Bus;
  readonly #receiver: Server;

  constructor(amqpUrl: string, queueType: 'classic' | 'quorum', dice: Dice) {
    const options = {
      namespace: 'retort',
      declareQueues: false,
      retryDelays: [],
      without: [],
      log: createLogger('silent'),
    };
    this.#bus = new Bus({ ...options, url: amqpUrl, queueType });
    this.#bus.consumeRaw({ name: 'witness', keys: ['#'] }, (deliveries) => {
      for (const delivery of deliveries) this.#note(delivery, dice);
      return Promise.resolve();
    });
    this.#receiver = createServer((request, response) => {
      const keep = (body: string): void => {
        this.webhooks.push(Number((JSON.parse(body) as { job: string }).job));
        response.end();
      };
      text(request).then(keep, () => response.destroy());
    });
  }

  #note(delivery: Delivery, dice: Dice): void {
    const event = readEvent(delivery);
    if (this.events.has(event.messageId)) return;
    this.events.set(event.messageId, event);
    if (!dice.chance(REPEATED_SHARE)) return;
    const again = { ...delivery, messageId: event.messageId, body: delivery.content.toString() };
    const send = (): void =>
      void this.#bus.publish([again]).then(
        () => this.repeated++,
        () => undefined,
      );
    setTimeout(send, dice.between(0, REPEAT_DELAY_MS)).unref();
  }

  /** Returns a rule that calls this witness once for each finished job. */
  async start(): Promise<string> {
    this.#bus.connect();
    await Promise.all([this.#bus.whenReady(), once(this.#receiver.listen(0, '127.0.0.1'), 'listening')]);
    const webhook = {
      url: `http://127.0.0.1:${(this.#receiver.address() as AddressInfo).port}/`,
      body: { job: '{job}' },
    };
    return JSON.stringify({
      finished: {
        topic: 'intake.job.finished',
        conditions: { id: { jmespath: 'body.id', regex: '(?P<job>.+)' } },
        webhook,
      },
    });
  }

  async stop(): Promise<void> {
    this.#receiver.close().closeAllConnections();
    await this.#bus.close();
  }
}
