// `hostRequires` and `distroRequires` as a tree. `libs/job` builds it, and whoever evaluates it may rely on this:
// - aliases are resolved (`hostname` is `system.name`), `==` is `=`, and each operator is one that its field allows;
// - the value of a `number` or `bytes` field is a number (sizes in bytes), of a `flag` a boolean, else a string;
// - filters that drop out in Beaker (an empty value, a zero) are gone, and so are groups that this left empty.
//   Only the root `and` and a `disk` may be empty;
// - Beaker's implied `system.type = Machine` is not added.
import type { TUnsafe } from '@sinclair/typebox';
import { Type } from '../types.ts';

export const OPERATORS = ['=', '!=', 'like', '<', '<=', '>', '>='] as const;
export type Operator = (typeof OPERATORS)[number];

export interface FieldDefinition {
  type: 'text' | 'number' | 'bytes' | 'date' | 'flag';
  operators: readonly Operator[];
  /** An empty value is a question of its own, and does not drop out. */
  emptyCounts?: true;
}

const IDENTITY = ['=', '!='] as const;
const name = { type: 'text', operators: IDENTITY } as const;
const text = { type: 'text', operators: ['=', '!=', 'like'] } as const;
const orderedText = { type: 'text', operators: OPERATORS } as const;
const number = { type: 'number', operators: OPERATORS } as const;
const bytes = { type: 'bytes', operators: OPERATORS } as const;
const date = { type: 'date', operators: ['=', '!=', '<', '<=', '>', '>='] } as const;
const flag = { type: 'flag', operators: ['='] } as const;

/** Named by their elements in job XML. The `disk.` fields occur only inside a `disk` node. */
export const HOST_FIELDS = {
  labcontroller: name,
  pool: { ...name, emptyCounts: true },
  auto_prov: flag,
  diskspace: bytes,
  diskcount: number,
  'system.name': orderedText,
  'system.type': name,
  'system.status': name,
  'system.arch': name,
  'system.memory': number,
  'system.numanodes': number,
  'system.hypervisor': { ...text, emptyCounts: true },
  'system.vendor': text,
  'system.model': text,
  'system.serial': text,
  'system.location': text,
  'system.lender': text,
  'system.powertype': text,
  'system.owner': text,
  'system.user': text,
  'system.loaned': text,
  'system.added': date,
  'system.last_inventoried': { ...date, emptyCounts: true },
  /** Retort's own: `local`, `qemu`, `netboot` or `ssh`. */
  'system.kind': name,
  'cpu.processors': number,
  'cpu.cores': number,
  'cpu.sockets': number,
  'cpu.family': number,
  'cpu.model': number,
  'cpu.stepping': number,
  'cpu.speed': number,
  'cpu.vendor': text,
  'cpu.model_name': text,
  'cpu.flag': text,
  'cpu.hyper': flag,
  'disk.model': text,
  'disk.size': bytes,
  'disk.sector_size': bytes,
  'disk.phys_sector_size': bytes,
} as const satisfies Record<string, FieldDefinition>;
export type HostField = keyof typeof HOST_FIELDS;

export const DISTRO_FIELDS = {
  name: orderedText,
  family: orderedText,
  variant: orderedText,
  arch: orderedText,
  tag: name,
  labcontroller: name,
} as const satisfies Record<string, FieldDefinition>;
export type DistroField = keyof typeof DISTRO_FIELDS;

export const DEVICE_ATTRIBUTES = [
  'type',
  'bus',
  'driver',
  'vendor_id',
  'device_id',
  'subsys_vendor_id',
  'subsys_device_id',
  'description',
] as const;
export type DeviceAttribute = (typeof DEVICE_ATTRIBUTES)[number];

export interface Comparison<Field extends string> {
  kind: 'compare';
  field: Field;
  op: Operator;
  value: string | number | boolean;
}

export type HostFilter =
  /** `not` negates the AND of its children. */
  | { kind: 'and' | 'or' | 'not'; of: HostFilter[] }
  /** One single disk meets all the children; with none, the system has a disk. */
  | { kind: 'disk'; of: HostFilter[] }
  | Comparison<HostField>
  /** Without a value, `=` means "has the key" and `!=` "lacks it". */
  | { kind: 'keyValue'; key: string; op: Operator; value?: string }
  | { kind: 'device'; op: '=' | '!=' | 'like'; attributes: Partial<Record<DeviceAttribute, string>> }
  | { kind: 'compatibleWithDistro'; arch: string; osmajor: string; osminor?: string };

export type DistroFilter = { kind: 'and' | 'or' | 'not'; of: DistroFilter[] } | Comparison<DistroField>;

function tree<T>(description: string): TUnsafe<T> {
  return Type.Unsafe<T>({ type: 'object', required: ['kind'], description });
}

export const HostFilter = tree<HostFilter>(
  'Conditions on the system, as a tree of and, or, not and comparisons.',
);
export const DistroFilter = tree<DistroFilter>('Conditions on the distro tree, in the same form.');
