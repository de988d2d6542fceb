import type { Channel } from 'amqplib';
import { QUEUES } from '../../schemas/queues.ts';

export interface QueueSpec<Key extends string = string> {
  /** `<service>.<purpose>`, without the namespace. */
  name: string;
  keys: readonly Key[];
  /** Somebody else's exchange, by its full name. */
  exchange?: string;
  /** The queue belongs to this process and goes with it. Its messages are not retried. */
  temporary?: boolean;
}

export interface TopologyOptions {
  namespace: string;
  queueType: 'classic' | 'quorum';
  retryDelays: readonly number[];
  /** Services whose standing queues are left out. */
  without: readonly string[];
}

/**
 * The names and declarations of everything on the broker.
 *
 * A failed message goes to a delay exchange, with the name of its own queue as routing key. It expires in the queue
 * behind that exchange, and the default exchange then hands it to that one queue alone.
 */
export class Topology {
  readonly events: string;
  readonly dead: string;
  readonly standing: QueueSpec[];

  constructor(private readonly options: TopologyOptions) {
    this.events = this.fullName('events');
    this.dead = this.fullName('dead');
    this.standing = Object.entries<readonly string[]>(QUEUES)
      .map(([name, keys]) => ({ name, keys }))
      .filter(({ name }) => !options.without.some((service) => name.startsWith(`${service}.`)));
  }

  fullName(name: string): string {
    return `${this.options.namespace}.${name}`;
  }

  /** The delay queues, without the namespace, shortest first. */
  get delays(): string[] {
    return this.options.retryDelays.map((seconds) => `retry.${seconds}s`);
  }

  #queueArguments(): Record<string, unknown> {
    return { 'x-queue-type': this.options.queueType };
  }

  async #declareSideQueue(channel: Channel, name: string, extra: Record<string, unknown>): Promise<void> {
    // A topic exchange, so that a broker user's rights can confine it to its own queue's retries.
    await channel.assertExchange(name, 'topic', { durable: true });
    await channel.assertQueue(name, { durable: true, arguments: { ...this.#queueArguments(), ...extra } });
    await channel.bindQueue(name, name, '#');
  }

  async declareShared(channel: Channel): Promise<void> {
    const quorum = this.options.queueType === 'quorum';
    await channel.assertExchange(this.events, 'topic', { durable: true });
    // Listing dead letters delivers them, and RabbitMQ 4 would drop each at its 20th delivery.
    await this.#declareSideQueue(channel, this.dead, quorum ? { 'x-delivery-limit': 2 ** 31 - 1 } : {});
    for (const [index, name] of this.delays.entries()) {
      await this.#declareSideQueue(channel, this.fullName(name), {
        'x-message-ttl': Math.ceil((this.options.retryDelays[index] ?? 0) * 1000),
        'x-dead-letter-exchange': '',
        ...(quorum && { 'x-dead-letter-strategy': 'at-least-once', 'x-overflow': 'reject-publish' }),
      });
    }
    for (const queue of this.standing) await this.declareQueue(channel, queue);
  }

  /** Returns the queue's name on the broker. */
  async declareQueue(channel: Channel, { name, keys, exchange, temporary }: QueueSpec): Promise<string> {
    // A message that keeps killing its consumer reaches a quorum queue's delivery limit, and must not vanish then.
    const lasting = {
      durable: true,
      arguments: { ...this.#queueArguments(), 'x-dead-letter-exchange': this.dead },
    };
    const { queue } = temporary
      ? await channel.assertQueue('', { durable: false, exclusive: true, autoDelete: true })
      : await channel.assertQueue(this.fullName(name), lasting);
    for (const key of keys) await channel.bindQueue(queue, exchange ?? this.events, key);
    return queue;
  }
}
