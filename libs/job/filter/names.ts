// What filters are called in a job file, and the units of their values.
import { DISTRO_FIELDS, type FieldDefinition, HOST_FIELDS } from '../../../schemas/job.ts';

/** The element that a filter stands in. `host` and `distro` are the two roots. */
export type Scope = 'host' | 'system' | 'cpu' | 'disk' | 'distro';

const FIELDS: Record<string, FieldDefinition> = { ...HOST_FIELDS, ...DISTRO_FIELDS };

/** Short names at the top of `hostRequires`. The writers prefer them. */
export const SHORT_NAMES = new Map([
  ['system.name', 'hostname'],
  ['system.type', 'system_type'],
  ['system.arch', 'arch'],
  ['system.memory', 'memory'],
  ['system.numanodes', 'numa_node_count'],
  ['system.hypervisor', 'hypervisor'],
  ['system.kind', 'kind'],
]);

function under(prefix: string): Map<string, string> {
  const fields = Object.keys(HOST_FIELDS).filter((field) => field.startsWith(`${prefix}.`));
  return new Map(fields.map((field) => [field.slice(prefix.length + 1), field]));
}

/** For each scope, the field that each name stands for. */
export const FIELD_NAMES: Record<Scope, Map<string, string>> = {
  host: new Map([
    ...Object.keys(HOST_FIELDS)
      .filter((field) => !field.includes('.'))
      .map((field) => [field, field] as const),
    ...[...SHORT_NAMES].map(([field, name]) => [name, field] as const),
    ['cpu_count', 'cpu.processors'],
    ['hostlabcontroller', 'labcontroller'],
    ['group', 'pool'],
  ]),
  system: under('system'),
  cpu: under('cpu'),
  disk: under('disk'),
  distro: new Map([
    ...Object.keys(DISTRO_FIELDS).map((field) => [field, field] as const),
    ...['name', 'family', 'variant', 'arch', 'tag'].map((field) => [`distro_${field}`, field] as const),
    ['distrolabcontroller', 'labcontroller'],
  ]),
};

export const GROUPS = ['and', 'or', 'not'];

/** The filters that are not plain comparisons. Beaker accepts the three of `distro`, and does nothing with them. */
export const OTHER_NAMES: Record<Scope, string[]> = {
  host: ['system', 'cpu', 'disk', 'key_value', 'device'],
  system: ['compatible_with_distro'],
  cpu: [],
  disk: [],
  distro: ['distro_virt', 'distro_method', 'method'],
};

export function definitionOf(field: string): FieldDefinition {
  const definition = FIELDS[field];
  if (!definition) throw new Error(`The filter field ${field} is not defined.`);
  return definition;
}

const BYTE_UNITS = new Map([
  ['TiB', 2 ** 40],
  ['TB', 1e12],
  ['GiB', 2 ** 30],
  ['GB', 1e9],
  ['MiB', 2 ** 20],
  ['MB', 1e6],
  ['KiB', 2 ** 10],
  ['kB', 1e3],
  ['B', 1],
  ['bytes', 1],
]);

// Beaker's "MB" of memory is 2^20 bytes, so the larger units follow suit.
const MEMORY_UNITS = new Map([
  ['MB', 1],
  ['MiB', 1],
  ['GB', 2 ** 10],
  ['GiB', 2 ** 10],
  ['TB', 2 ** 20],
  ['TiB', 2 ** 20],
]);

export function unitsOf(field: string): Map<string, number> | undefined {
  if (field === 'system.memory') return MEMORY_UNITS;
  return definitionOf(field).type === 'bytes' ? BYTE_UNITS : undefined;
}

/** A value as it is written: a size in the largest unit that divides it. */
export function writtenValue(
  field: string,
  value: string | number | boolean,
): { value: string; units?: string } {
  if (definitionOf(field).type !== 'bytes') return { value: String(value) };
  const [units, size] = [...BYTE_UNITS].find(([, each]) => each > 1 && Number(value) % each === 0) ?? [
    undefined,
    1,
  ];
  return { value: String(Number(value) / size), units };
}
