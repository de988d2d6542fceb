import { createLogger, type Logger } from '../logging/index.ts';
import { Bus, type Delivery } from './index.ts';

export interface Following {
  /** Settles once events are being received. */
  ready: Promise<void>;
  /** Why they are not, if they are not. */
  trouble: () => string | undefined;
  stop: () => Promise<void>;
}

/** Listens to an instance's events from outside, on a queue that goes when we do. It declares nothing else. */
export function follow(
  broker: { url: string; namespace: string; ca?: Buffer; log?: Logger },
  keys: readonly string[],
  hear: (delivery: Delivery) => Promise<void> | void,
): Following {
  const { log = createLogger('silent') } = broker;
  const bus = new Bus({
    ...broker,
    log,
    declareQueues: false,
    queueType: 'classic',
    retryDelays: [],
    without: [],
  });
  // One at a time, because a failed batch would be heard again.
  const hearEach = async (deliveries: Delivery[]): Promise<void> => {
    for (const delivery of deliveries) await hear(delivery);
  };
  bus.consumeRaw({ name: 'follower', keys, temporary: true }, hearEach, { maxMessages: 1, prefetch: 500 });
  bus.connect();
  return {
    ready: bus.whenReady(),
    trouble: () => bus.trouble,
    stop: () => bus.drain().then(() => bus.close()),
  };
}
