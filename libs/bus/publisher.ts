import type { ConfirmChannel, Options } from 'amqplib';
import { Unavailable } from '../errors/index.ts';

export interface Parcel {
  exchange: string;
  key: string;
  content: Buffer;
  properties: Options.Publish;
}

function writable(channel: ConfirmChannel): Promise<void> {
  return new Promise((resolve) => {
    const go = (): void => {
      channel.off('drain', go).off('close', go);
      resolve();
    };
    channel.on('drain', go).on('close', go);
  });
}

/** Publishes in order on whichever channel is open, with many confirms outstanding. */
export class Publisher {
  channel: ConfirmChannel | undefined;
  #turn: Promise<unknown> = Promise.resolve();

  /** Resolves when the broker has confirmed every parcel. On failure any of them may have arrived. */
  send(parcels: readonly Parcel[]): Promise<void> {
    return new Promise((resolve, reject) => {
      const fail = (cause: unknown): void =>
        reject(new Unavailable('RabbitMQ did not confirm a message.', { cause }));
      let unconfirmed = parcels.length;
      const confirmed = (error: unknown): void => {
        if (error) fail(error);
        else if (--unconfirmed === 0) resolve();
      };
      const write = async (): Promise<void> => {
        const { channel } = this;
        if (!channel) throw new Error('There is no connection.');
        for (const { exchange, key, content, properties } of parcels) {
          if (!channel.publish(exchange, key, content, properties, confirmed)) await writable(channel);
        }
      };
      if (unconfirmed === 0) resolve();
      else this.#turn = this.#turn.then(write).catch(fail);
    });
  }
}
