import { join } from 'node:path';
import type { Settings } from '../../libs/config/index.ts';
import { findMongod } from './mongod-binary.ts';
import { startMongod } from './mongod.ts';
import type { Say } from './packages.ts';
import { findRabbitmq, startRabbitmq } from './rabbitmq.ts';
import type { PrivateServer } from './server-folder.ts';

export interface Servers {
  broker: PrivateServer;
  database: PrivateServer;
  stop: () => Promise<void>;
}

function existing(title: string, url: string, say: Say): PrivateServer {
  say(`Using the ${title} that the settings name`);
  return { url, ready: Promise.resolve(), stop: () => Promise.resolve() };
}

/** Starts whichever of the two servers the settings do not name, side by side. It does not wait for them. */
export async function startServers(
  settings: Pick<Settings, 'dataDir' | 'amqpUrl' | 'mongodbUrl' | 'mongodDownload'>,
  say: Say,
  signal?: AbortSignal,
): Promise<Servers> {
  const announce = (title: string, server: PrivateServer): PrivateServer => {
    const since = Date.now();
    // Whoever needs the server hears of a failure by awaiting `ready`.
    server.ready
      .then(() => say(`${title} is up (${((Date.now() - since) / 1000).toFixed(1)} s)`))
      .catch(() => undefined);
    return server;
  };
  const startBroker = async (): Promise<PrivateServer> => {
    const binary = findRabbitmq(say);
    say(`Starting RabbitMQ (${binary})`);
    return announce('RabbitMQ', await startRabbitmq(join(settings.dataDir, 'rabbitmq'), binary, say, signal));
  };
  const startDatabase = async (): Promise<PrivateServer> => {
    const binary = await findMongod(settings.mongodDownload, say);
    say(`Starting MongoDB ${binary.version} (${binary.path})`);
    return announce('MongoDB', await startMongod(join(settings.dataDir, 'mongodb'), binary, say, signal));
  };

  const stopBroker = async (broker: PrivateServer): Promise<void> => {
    await broker.stop();
    // It may have been between its two processes.
    await broker.ready.catch(() => undefined);
    await broker.stop();
  };
  const broker =
    settings.amqpUrl === undefined ? await startBroker() : existing('RabbitMQ', settings.amqpUrl, say);
  try {
    const database =
      settings.mongodbUrl === undefined
        ? await startDatabase()
        : existing('MongoDB', settings.mongodbUrl, say);
    return {
      broker,
      database,
      stop: async () => void (await Promise.all([stopBroker(broker), database.stop()])),
    };
  } catch (error) {
    await stopBroker(broker);
    throw error;
  }
}
