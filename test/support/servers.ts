import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startServers } from '../../deploy/local/servers.ts';
import { loadSettings } from '../../libs/config/index.ts';

/** The servers that all test files of a run share. */
export function testServers(): { amqpUrl: string; mongodbUrl: string } {
  const { RETORT_TEST_AMQP_URL: amqpUrl, RETORT_TEST_MONGODB_URL: mongodbUrl } = process.env;
  if (!amqpUrl || !mongodbUrl)
    throw new Error('This needs RabbitMQ and mongod: name the file *.int.test.ts, and run it with bin/test.');
  return { amqpUrl, mongodbUrl };
}

/** Starts a private RabbitMQ and mongod, unless the `RETORT_TEST_*_URL` variables name some. Returns their end. */
export async function provideTestServers(): Promise<() => Promise<void>> {
  const { env } = process;
  if (env.RETORT_TEST_AMQP_URL && env.RETORT_TEST_MONGODB_URL) return () => Promise.resolve();
  const dataDir = mkdtempSync(join(tmpdir(), 'retort-servers-'));
  const servers = await startServers(
    { dataDir, mongodDownload: loadSettings().mongodDownload },
    console.error,
  );
  const stop = async (): Promise<void> => {
    env.RETORT_TEST_AMQP_URL = env.RETORT_TEST_MONGODB_URL = '';
    await servers.stop();
    rmSync(dataDir, { recursive: true, force: true });
  };
  for (const name of ['SIGINT', 'SIGTERM'])
    process.once(name, () => void stop().finally(() => process.exit(130)));
  await Promise.all([servers.broker.ready, servers.database.ready]).catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  env.RETORT_TEST_AMQP_URL = servers.broker.url;
  env.RETORT_TEST_MONGODB_URL = servers.database.url;
  return stop;
}
