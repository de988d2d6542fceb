// Beaker's names for a system's fields, in Retort's.
import { element, writeXml, type XmlElement } from '../../../libs/xml/index.ts';
import { InputError } from '../../../libs/errors/index.ts';
import type { Query } from '../../../libs/http/client.ts';
import type { System } from '../../../schemas/system.ts';
import { Closed, maybe, type Static, Type } from '../../../schemas/types.ts';
import { type Method, method, Text, Texts } from './method.ts';

export const systemPath = (fqdn: string): string => `/api/v1/systems/${encodeURIComponent(fqdn)}`;

export const BeakerSystem = Closed({
  fqdn: Text,
  lab_controller: maybe(Type.Object({ fqdn: Type.String() })),
  arches: Texts,
  owner: maybe(Type.Object({ user_name: Type.String() })),
  status: Text,
  status_reason: Text,
  location: Text,
  hypervisor: Text,
  power_type: Text,
  power_address: Text,
  power_user: Text,
  power_password: Text,
  power_id: Text,
  power_quiescent_period: maybe(Type.Integer()),
  release_action: Text,
  reprovision_distro_tree: maybe(Type.Object({ id: Type.Integer() })),
  active_access_policy: maybe(Type.Object({ pool_name: Text, custom: maybe(Type.Boolean()) })),
});

/** A merge patch. An empty text clears its field. */
export function patchOf(fields: Static<typeof BeakerSystem>): object {
  const ifAny = (group: object): object | undefined =>
    Object.values(group).some((value) => value !== undefined) ? group : undefined;
  const orNull = (text: string | undefined): string | null | undefined => (text === '' ? null : text);
  return {
    fqdn: fields.fqdn,
    lab: fields.lab_controller?.fqdn,
    arch: fields.arches,
    owner: fields.owner?.user_name,
    condition: fields.status,
    conditionReason: orNull(fields.status_reason),
    location: orNull(fields.location),
    hardware: ifAny({ hypervisor: orNull(fields.hypervisor) }),
    power: ifAny({
      type: fields.power_type,
      address: orNull(fields.power_address),
      user: orNull(fields.power_user),
      password: orNull(fields.power_password),
      id: orNull(fields.power_id),
      quietSeconds: fields.power_quiescent_period,
    }),
    releaseAction: fields.release_action,
    reprovisionDistroTreeId: fields.reprovision_distro_tree?.id,
    policyPool: fields.active_access_policy && (fields.active_access_policy.pool_name ?? null),
  };
}

export const FEEDS: Record<string, Query> = {
  '/': {},
  '/available': { for: 'available' },
  '/free': { for: 'free' },
  '/mine': { for: 'mine' },
  '/removed': { condition: 'Removed' },
};

const SYSTEM_TABLES = new Map([
  ['System/Type', 'type'],
  ['System/Status', 'status'],
  ['System/Arch', 'arch'],
]);

/** The search of `bkr system-list`, as a `hostRequires`. */
export function filterOf(search: URLSearchParams): string {
  const filters: XmlElement[] = [];
  const device: Record<string, string> = {};
  for (const [name, table] of search) {
    const [, row] = /^(systemsearch-\d+)\.table$/.exec(name) ?? [];
    if (row === undefined) continue;
    const [operation, value] = [search.get(`${row}.operation`), search.get(`${row}.value`) ?? ''];
    const [field, attribute] = [SYSTEM_TABLES.get(table), /^Devices\/(\w+)$/.exec(table)?.[1]];
    if (operation !== 'is')
      throw new InputError(`the search operation "${operation ?? ''}" is not supported; use xmlsearch`);
    if (field !== undefined) filters.push(element('system', {}, [element(field, { value })]));
    else if (table === 'System/Pools') filters.push(element('pool', { value }));
    else if (attribute !== undefined) device[attribute.toLowerCase()] = value;
    else throw new InputError(`the search table "${table}" is not supported; use xmlsearch`);
  }
  if (Object.keys(device).length > 0) filters.push(element('device', device));
  return (
    filters.map((filter) => writeXml(filter, { pretty: false })).join('') + (search.get('xmlsearch') ?? '')
  );
}

export function feedOf(systems: System[], publicUrl: string): string {
  const entries = systems.map(({ fqdn, addedAt }) => {
    const href = `${publicUrl}/systems/${fqdn}`;
    return element('entry', {}, [
      element('title', {}, fqdn),
      element('id', {}, href),
      element('link', { href }),
      element('updated', {}, addedAt),
    ]);
  });
  const head = [
    element('title', {}, 'Systems'),
    element('id', {}, `${publicUrl}/systems`),
    element('updated', {}, new Date().toISOString()),
  ];
  return writeXml(element('feed', { xmlns: 'http://www.w3.org/2005/Atom' }, [...head, ...entries]), {
    declaration: true,
  });
}

export const systemMethods: Record<string, Method> = {
  'systems.reserve': method(
    Type.Object({ fqdn: Type.String() }),
    async ({ fqdn }, { api }) => (await api.put<System>(`${systemPath(fqdn)}/reservation`)).fqdn,
  ),
};
