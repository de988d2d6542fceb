// Another exchange, perhaps on another broker, as CKI's `RABBITMQ_*` variables describe it.
import { readFileSync } from 'node:fs';
import { Bus } from '../../libs/bus/index.ts';
import type { Context } from '../../libs/service/index.ts';
import { SERVICE_NAMES } from '../../schemas/services.ts';

const CKI_EXCHANGE = 'cki.exchange.webhooks';
const TLS_PORTS = ['443', '5671'];

/** The URLs of the broker's nodes, shuffled so that clients spread over them. */
export function brokerUrls(env: NodeJS.ProcessEnv): string[] {
  const port = env.RABBITMQ_PORT || '5672';
  const scheme = TLS_PORTS.includes(port) || env.RABBITMQ_CAFILE || env.RABBITMQ_CERTFILE ? 'amqps' : 'amqp';
  const login = env.RABBITMQ_USER
    ? `${encodeURIComponent(env.RABBITMQ_USER)}:${encodeURIComponent(env.RABBITMQ_PASSWORD ?? '')}@`
    : '';
  const virtualHost = encodeURIComponent(env.RABBITMQ_VIRTUAL_HOST || '/');
  return (env.RABBITMQ_HOST?.match(/\S+/g) ?? [])
    .map((host) => ({ url: `${scheme}://${login}${host}:${port}/${virtualHost}`, rank: Math.random() }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ url }) => url);
}

export function foreignExchange(
  { settings, bus, log, onStop }: Context,
  env: NodeJS.ProcessEnv,
): { bus: Bus; exchange: string } | undefined {
  const urls = brokerUrls(env);
  if (urls.length === 0)
    return settings.triggerExchange === undefined ? undefined : { bus, exchange: settings.triggerExchange };

  const [ca, identity] = [env.RABBITMQ_CAFILE, env.RABBITMQ_CERTFILE].map((file) =>
    file ? readFileSync(file) : undefined,
  );
  // That broker gets our queues for retries and dead letters, and no service's.
  const other = new Bus({
    ...settings,
    url: urls.join(' '),
    ca,
    identity,
    declareQueues: true,
    without: SERVICE_NAMES,
    log,
  });
  other.connect();
  onStop(async () => {
    await other.drain();
    await other.close();
  });
  return { bus: other, exchange: settings.triggerExchange ?? CKI_EXCHANGE };
}
