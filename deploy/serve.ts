import { once } from 'node:events';
import { collectDefaultMetrics } from 'prom-client';
import type { Settings } from '../libs/config/index.ts';
import { isUnavailable, messageOf } from '../libs/errors/index.ts';
import { createLogger } from '../libs/logging/index.ts';
import { portOf } from '../libs/service/addresses.ts';
import { Host } from '../libs/service/host.ts';
import type { Listener } from '../libs/service/listener.ts';
import type { ServiceName } from '../schemas/services.ts';
import { listenFor, loadServices } from './services.ts';

/** Runs the services until the signal aborts. If MongoDB goes away while they start, they start again. */
export async function serve(
  names: ReadonlySet<ServiceName>,
  settings: Settings,
  signal: AbortSignal,
): Promise<void> {
  const log = createLogger(settings.logLevel);
  const stopped = once(signal, 'abort');
  while (!signal.aborted) {
    const host = new Host({ settings, log });
    const listeners = new Map<ServiceName, Listener>();
    try {
      for (const name of names)
        listeners.set(name, await listenFor(name, settings.host, [portOf(name, settings)]));
      const run = async (): Promise<void> => {
        await host.start(await loadServices(listeners));
        collectDefaultMetrics({ register: host.metrics });
        await host.whenReady();
        log.info(
          { ports: Object.fromEntries([...listeners].map(([name, { port }]) => [name, port])) },
          'Ready',
        );
        await stopped;
      };
      await Promise.race([run(), stopped]);
    } catch (error) {
      if (!isUnavailable(error)) throw error;
      log.warn({ reason: messageOf(error) }, 'The start was cut short; starting again');
    } finally {
      await host.stop();
      await Promise.all([...listeners.values()].map((listener) => listener.close(0)));
    }
  }
}
