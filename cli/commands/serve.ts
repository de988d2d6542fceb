import { Argument, type Command } from 'commander';
import { collectDefaultMetrics } from 'prom-client';
import { listenFor, loadServices } from '../../deploy/services.ts';
import { loadSettings } from '../../libs/config/index.ts';
import { createLogger } from '../../libs/logging/index.ts';
import { portOf } from '../../libs/service/addresses.ts';
import { Host } from '../../libs/service/host.ts';
import type { Listener } from '../../libs/service/listener.ts';
import { SERVICE_NAMES, type ServiceName } from '../../schemas/services.ts';
import { addSettingFlags } from '../settings.ts';
import { aborted, stopSignal } from '../signals.ts';

export function define(command: Command): void {
  addSettingFlags(command, ['dataDir', 'host', 'port', 'publicUrl', 'logLevel'])
    .addArgument(new Argument('<name...>', 'the services to run').choices(SERVICE_NAMES))
    .action(async (names: ServiceName[], flags: Record<string, unknown>) => {
      const signal = stopSignal();
      const settings = loadSettings({ flags, command: 'serve' });
      const log = createLogger(settings.logLevel);
      const host = new Host({ settings, log });
      collectDefaultMetrics({ register: host.metrics });

      const listeners = new Map<ServiceName, Listener>();
      try {
        for (const name of new Set(names))
          listeners.set(name, await listenFor(name, settings.host, [portOf(name, settings)]));
        const ready = host.start(await loadServices(listeners)).then(() => host.whenReady());
        await Promise.race([ready, aborted(signal)]);
        if (!signal.aborted)
          log.info(
            { ports: Object.fromEntries([...listeners].map(([name, { port }]) => [name, port])) },
            'Ready',
          );
        await aborted(signal);
      } finally {
        await host.stop();
        await Promise.all([...listeners.values()].map((listener) => listener.close(0)));
      }
      // A server that has hung may leave a socket open.
      process.exit();
    });
}
