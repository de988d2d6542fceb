import { SERVICE_NAMES, type ServiceEntry, type ServiceName, SERVICES } from '../../schemas/services.ts';
import type { Settings } from '../config/index.ts';
import { Unavailable } from '../errors/index.ts';

export function portOf(service: ServiceName, settings: Settings): number {
  return service === 'web' ? settings.port : settings[`${SERVICES[service].setting}Port`];
}

export function urlOf(service: ServiceName, settings: Settings): string {
  if (settings.without.includes(service))
    throw new Unavailable(`This installation runs without the ${service} service.`);
  return settings[`${SERVICES[service].setting}Url`].replace(/\/+$/, '');
}

function split(path: string): { inApi: boolean; first: string; second: string } {
  const [, api, first = '', second = ''] = /^(\/api\/v1)?\/([^/?]*)\/?([^/?]*)/.exec(path) ?? [];
  return { inApi: api !== undefined, first, second };
}

export function ownerOf(path: string): ServiceName {
  const { inApi, first } = split(path);
  const owns = ({ resources, roots }: ServiceEntry): boolean => (inApi ? resources : roots).includes(first);
  return SERVICE_NAMES.find((name) => owns(SERVICES[name])) ?? 'web';
}

/** The base URL of the service that answers a path. A lab's paths name the lab in their second segment. */
export function urlFor(path: string, settings: Settings): string {
  const owner = ownerOf(path);
  const { second: lab } = split(path);
  const named =
    owner === 'lab-controller' && Object.hasOwn(settings.labUrls, lab) ? settings.labUrls[lab] : undefined;
  return named?.replace(/\/+$/, '') ?? urlOf(owner, settings);
}
