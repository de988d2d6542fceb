import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Instance, runningInstance } from '../../deploy/local/instance-file.ts';
import { freePort } from '../../deploy/local/ports.ts';
import { loadSettings } from '../../libs/config/index.ts';
import { ApiClient } from '../../libs/http/client.ts';
import type { QueueState } from '../../schemas/operations.ts';
import { type Started, startCommand } from './command.ts';
import { dropNamespace, newNamespace } from './namespace.ts';
import { testServers } from './servers.ts';
import { until } from './until.ts';

const START_TIMEOUT_MS = 180_000;

export interface Up extends Instance {
  api: ApiClient;
  dataDir: string;
  namespace: string;
  process: Started;
  /** Stops it, and removes its data. */
  stop: () => Promise<void>;
}

/**
 * The real `retort up` as a child process. It uses the shared servers unless `privateServers` is set.
 * Pass an earlier one's `dataDir` and `namespace` to start it again.
 */
export async function startUp({
  env = {},
  privateServers = false,
  dataDir = mkdtempSync(join(tmpdir(), 'retort-up-')),
  namespace = privateServers ? 'retort' : newNamespace(),
}: {
  env?: Record<string, string>;
  privateServers?: boolean;
  dataDir?: string;
  namespace?: string;
} = {}): Promise<Up> {
  const servers = privateServers ? undefined : testServers();
  const shared = {
    RETORT_AMQP_URL: servers?.amqpUrl,
    RETORT_MONGODB_URL: servers?.mongodbUrl,
    RETORT_NAMESPACE: namespace,
  };
  const started = startCommand(['up', '--data-dir', dataDir], {
    env: { RETORT_PORT: String(await freePort()), ...shared, ...env },
  });
  const { child, output, ended } = started;
  const hasEnded = (): boolean => child.exitCode !== null || child.signalCode !== null;
  await until(
    'retort up',
    () => output.stdout.includes('Retort is ready') || hasEnded(),
    START_TIMEOUT_MS,
  ).catch(() => child.kill());
  const instance = runningInstance(dataDir);
  if (!instance) throw new Error(`retort up failed:\n${output.stdout}${output.stderr}`);

  const api = ApiClient.at(instance.url, instance.token);
  const stop = async (): Promise<void> => {
    const queues = hasEnded() ? [] : await api.all<QueueState>('/api/v1/operations/queues').catch(() => []);
    child.kill();
    await ended;
    if (servers)
      await dropNamespace(
        loadSettings({ env: { ...shared, ...env } }),
        queues.map(({ name }) => name),
      );
    rmSync(dataDir, { recursive: true, force: true });
  };
  return { ...instance, api, dataDir, namespace, process: started, stop };
}
