import type { Settings } from '../libs/config/index.ts';
import { codeOf, InputError } from '../libs/errors/index.ts';
import type { Service } from '../libs/service/index.ts';
import { Listener } from '../libs/service/listener.ts';
import { type ServiceName, SERVICES } from '../schemas/services.ts';

// A process loads only the services that it runs.
const MODULES: Record<ServiceName, () => Promise<{ service: Service }>> = {
  web: () => import('../services/web/main.ts'),
  intake: () => import('../services/intake/main.ts'),
  scheduler: () => import('../services/scheduler/main.ts'),
  'lab-controller': () => import('../services/lab-controller/main.ts'),
  datawarehouse: () => import('../services/datawarehouse/main.ts'),
  matcher: () => import('../services/matcher/main.ts'),
  trigger: () => import('../services/trigger/main.ts'),
  reporter: () => import('../services/reporter/main.ts'),
  builder: () => import('../services/builder/main.ts'),
  storage: () => import('../services/storage/main.ts'),
};

export async function loadServices(
  listeners: ReadonlyMap<ServiceName, Listener>,
): Promise<{ service: Service; listener: Listener }[]> {
  const loaded = [];
  for (const [name, listener] of listeners) {
    const { service } = await MODULES[name]();
    loaded.push({ service, listener });
  }
  return loaded;
}

/** Listens on the first of the ports that is free; 0 is any. */
export async function listenFor(
  name: ServiceName,
  host: string,
  ports: readonly number[],
): Promise<Listener> {
  for (const port of ports) {
    try {
      return await Listener.open(host, port);
    } catch (error) {
      if (codeOf(error) !== 'EADDRINUSE') throw error;
    }
  }
  throw new InputError(`port ${ports.join(', ')} on ${host} is in use, so ${name} cannot listen there`);
}

/** The settings by which services in one process find each other. */
export function addressesOf(listeners: ReadonlyMap<ServiceName, Listener>, host: string): Partial<Settings> {
  const reachable = ['0.0.0.0', '::'].includes(host) ? '127.0.0.1' : host.includes(':') ? `[${host}]` : host;
  const entries = [...listeners].flatMap(([name, { port }]): [string, unknown][] => [
    [`${SERVICES[name].setting}Url`, `http://${reachable}:${port}`],
    [name === 'web' ? 'port' : `${SERVICES[name].setting}Port`, port],
  ]);
  return Object.fromEntries(entries);
}
