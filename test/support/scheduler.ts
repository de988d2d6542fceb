import { freePort } from '../../deploy/local/ports.ts';
import { ApiClient } from '../../libs/http/client.ts';
import { type Started, startCommand } from './command.ts';
import type { TestRetort } from './retort.ts';

export interface SchedulerProcess extends Started {
  /** This copy's own port, as an admin. It answers once the process has started. */
  api: ApiClient;
  end: (signal: NodeJS.Signals) => Promise<unknown>;
}

/** A copy of the scheduler in a process of its own, so that it can be killed or paused. */
export async function spawnScheduler({ settings, token }: TestRetort): Promise<SchedulerProcess> {
  const port = await freePort();
  const started = startCommand(['serve', 'scheduler'], {
    env: {
      RETORT_AMQP_URL: settings.amqpUrl,
      RETORT_MONGODB_URL: settings.mongodbUrl,
      RETORT_NAMESPACE: settings.namespace,
      RETORT_TOKEN_SECRET: settings.tokenSecret,
      RETORT_WITHOUT: settings.without.join(),
      RETORT_RETRY_DELAYS: JSON.stringify(settings.retryDelays),
      RETORT_SCHEDULER_PORT: String(port),
    },
  });
  const end = (signal: NodeJS.Signals): Promise<unknown> => {
    started.child.kill(signal);
    return started.ended;
  };
  return { ...started, api: ApiClient.at(`http://127.0.0.1:${port}`, token), end };
}
