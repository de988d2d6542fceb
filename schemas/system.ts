import { systemAccess } from './system-access.ts';
import { Closed, maybe, type Static, Time, Type, Word } from './types.ts';

const MAX_TEXT = 1024;
const MAX_LIST = 2000;

const Text = Type.String({ maxLength: MAX_TEXT });
const Name = Type.String({ minLength: 1, maxLength: 255 });
const Count = Type.Integer({ minimum: 0 });

export const Fqdn = Type.String({
  pattern: '^[A-Za-z0-9]([A-Za-z0-9._-]{0,251}[A-Za-z0-9])?$',
  description: "The system's host name. Letter case does not matter.",
});

export const SYSTEM_KINDS = ['local', 'qemu', 'netboot', 'ssh'] as const;
export type SystemKind = (typeof SYSTEM_KINDS)[number];
export const SYSTEM_TYPES = ['Machine', 'Laptop', 'Prototype', 'Resource'] as const;
export const CONDITIONS = ['Automated', 'Manual', 'Broken', 'Removed'] as const;
const RELEASE_ACTIONS = ['PowerOff', 'LeaveOn', 'ReProvision'] as const;
export const PERMISSIONS = [
  'view',
  'view_power',
  'edit_policy',
  'edit_system',
  'loan_any',
  'loan_self',
  'control_system',
  'reserve',
] as const;
export type Permission = (typeof PERMISSIONS)[number];

const Cpu = Closed({
  vendor: maybe(Text),
  modelName: maybe(Text),
  family: maybe(Count),
  model: maybe(Count),
  stepping: maybe(Count),
  speed: maybe(Type.Number({ minimum: 0, description: 'In MHz.' })),
  processors: maybe(Type.Integer({ minimum: 0, description: 'Logical processors.' })),
  cores: maybe(Count),
  sockets: maybe(Count),
  hyper: maybe(Type.Boolean({ description: 'If not set: whether there are more processors than cores.' })),
  flags: maybe(Type.Array(Name, { maxItems: MAX_LIST })),
});

const Disk = Closed({
  model: maybe(Text),
  size: maybe(Type.Integer({ minimum: 0, description: 'In bytes.' })),
  sectorSize: maybe(Count),
  physSectorSize: maybe(Count),
});

const Device = Closed({
  type: maybe(Text),
  bus: maybe(Text),
  driver: maybe(Text),
  vendorId: maybe(Text),
  deviceId: maybe(Text),
  subsysVendorId: maybe(Text),
  subsysDeviceId: maybe(Text),
  description: maybe(Text),
});

/** What the inventory task finds, and uploads as `inventory.json`. */
export const Hardware = Closed({
  vendor: maybe(Text),
  model: maybe(Text),
  serial: maybe(Text),
  hypervisor: maybe(Type.String({ maxLength: MAX_TEXT, description: 'Left out for bare metal.' })),
  memory: maybe(Type.Integer({ minimum: 0, description: 'In MB.' })),
  numaNodes: maybe(Count),
  cpu: maybe(Cpu),
  disks: maybe(Type.Array(Disk, { maxItems: MAX_LIST })),
  devices: maybe(Type.Array(Device, { maxItems: MAX_LIST })),
});
export type Hardware = Static<typeof Hardware>;

/** A layer applies to the recipes that fit its `arch`, `osMajor` and `osMinor`; the more specific layer wins. */
export const SystemInstallOptions = Closed({
  arch: maybe(Name),
  osMajor: maybe(Name),
  osMinor: maybe(Name),
  ksMeta: maybe(Text),
  kernelOptions: maybe(Text),
  kernelOptionsPost: maybe(Text),
});
export type SystemInstallOptions = Static<typeof SystemInstallOptions>;

const Exclusion = Closed(
  { osMajor: Name, osMinor: maybe(Name), arch: maybe(Name) },
  { description: 'A release that must not be installed here; without `arch`, for every architecture.' },
);

export const Grant = Closed(
  {
    permissions: Type.Array(Word(PERMISSIONS), { minItems: 1, maxItems: PERMISSIONS.length }),
    users: maybe(Type.Array(Name, { maxItems: MAX_LIST })),
    groups: maybe(Type.Array(Name, { maxItems: MAX_LIST })),
    everybody: maybe(Type.Boolean()),
  },
  { description: 'Gives permissions to users, groups or everybody. There are no denials.' },
);
export type Grant = Static<typeof Grant>;
const Policy = Type.Array(Grant, { maxItems: MAX_LIST });

const KeyValue = Type.Unsafe<string | number | (string | number)[]>({
  type: ['string', 'number', 'array'],
  maxLength: MAX_TEXT,
  maxItems: MAX_LIST,
  items: { type: ['string', 'number'], maxLength: MAX_TEXT },
});

/** A system as people describe it, to the API or in an inventory file. */
export const SystemSpec = Closed({
  fqdn: Fqdn,
  kind: maybe(Word(SYSTEM_KINDS, { description: 'How it is provisioned; `netboot` if not set.' })),
  lab: maybe(Type.String({ minLength: 1, maxLength: 255, description: 'A system in no lab runs nothing.' })),
  arch: maybe(
    Type.Array(Name, { maxItems: 16, description: 'The architectures that it runs, its own first.' }),
  ),
  type: maybe(Word(SYSTEM_TYPES, { description: '`Machine` if not set.' })),
  condition: maybe(
    Word(CONDITIONS, { description: 'Only `Automated` systems are scheduled, unless forced.' }),
  ),
  conditionReason: maybe(Text),
  owner: maybe(Type.String({ minLength: 1, maxLength: 255, description: 'Whoever adds it, if not set.' })),
  ownerEmail: maybe(
    Type.String({
      pattern: '^[^\\s@<>,]+@[^\\s@<>,]+$',
      maxLength: 255,
      description: 'Told when the system is taken out.',
    }),
  ),
  location: maybe(Text),
  lender: maybe(Text),
  notes: maybe(Type.String({ maxLength: 16 * MAX_TEXT })),
  hardware: maybe(Hardware),
  keyValues: maybe(
    Type.Record(Type.String({ pattern: '^[A-Za-z0-9][A-Za-z0-9_.:/+ -]{0,99}$' }), KeyValue, {
      additionalProperties: false,
      maxProperties: MAX_LIST,
      description: 'A key holds one value or a list.',
    }),
  ),
  pools: maybe(Type.Array(Name, { maxItems: MAX_LIST })),
  policy: maybe(Policy),
  policyPool: maybe(
    Type.String({ description: "One of its pools, whose policy replaces the system's own." }),
  ),
  exclusions: maybe(Type.Array(Exclusion, { maxItems: MAX_LIST })),
  installOptions: maybe(Type.Array(SystemInstallOptions, { maxItems: MAX_LIST })),
  releaseAction: maybe(Word(RELEASE_ACTIONS, { description: '`PowerOff` if not set.' })),
  reprovisionDistroTreeId: maybe(Type.Integer({ minimum: 1 })),
  ...systemAccess,
});
export type SystemSpec = Static<typeof SystemSpec>;

const Loan = Type.Object({ to: Name, by: Name, since: Time, comment: maybe(Text) });
export type Loan = Static<typeof Loan>;

/** Who has the system now: a recipe, or (without `recipeId`) a person. */
export const Reservation = Type.Object({
  user: Name,
  since: Time,
  jobId: maybe(Type.Integer()),
  recipeSetId: maybe(Type.Integer()),
  recipeId: maybe(Type.Integer()),
});
export type Reservation = Static<typeof Reservation>;

const settled = Type.Required(
  Type.Pick(SystemSpec, ['kind', 'arch', 'type', 'condition', 'owner', 'pools', 'policy']),
);

/** A system as the API shows it. It has no password, and no driver settings without `view_power`. */
export const System = Type.Object({
  ...SystemSpec.properties,
  ...settled.properties,
  addedAt: Time,
  madeByLab: maybe(
    Type.Boolean({ description: 'Its lab controller makes it, and lists it at every start.' }),
  ),
  declared: maybe(Type.Array(Type.String(), { description: 'The fields that an inventory file has set.' })),
  inventoriedAt: maybe(Time),
  loan: maybe(Loan),
  reservation: maybe(Reservation),
});
export type System = Static<typeof System>;

/** What a lab controller needs to run a recipe. `GET /systems/FQDN/access` gives the same with the password. */
export const AssignedSystem = Type.Object({
  fqdn: Fqdn,
  kind: Word(SYSTEM_KINDS),
  arch: Type.Array(Name),
  lab: maybe(Name),
  hardware: maybe(Type.Pick(Hardware, ['vendor', 'model', 'hypervisor', 'memory'])),
  installOptions: maybe(Type.Array(SystemInstallOptions)),
  releaseAction: maybe(Word(RELEASE_ACTIONS)),
  reprovisionDistroTreeId: maybe(Type.Integer()),
  ...systemAccess,
});
export type AssignedSystem = Static<typeof AssignedSystem>;

export const PoolSpec = Closed({
  name: Type.String({ pattern: '^[^\\s/]([^/\\r\\n]{0,253}[^\\s/])?$' }),
  description: maybe(Text),
  owner: maybe(Name),
  policy: maybe(Policy),
});
export type PoolSpec = Static<typeof PoolSpec>;
export type Pool = PoolSpec & { owner: string; policy: Grant[] };

export const Inventory = Closed({
  templates: maybe(Type.Unknown({ description: 'Not read: a place for YAML anchors.' })),
  pools: maybe(Type.Array(PoolSpec)),
  systems: maybe(Type.Array(SystemSpec)),
});
export type Inventory = Static<typeof Inventory>;

/** One line of a system's history. */
export const SystemChange = Type.Object({
  fqdn: Fqdn,
  at: Time,
  by: Name,
  field: Type.String({
    description: 'A field such as `hardware.memory`, or `system`, `loan` or `reservation`.',
  }),
  from: maybe(Type.String()),
  to: maybe(Type.String()),
});
export type SystemChange = Static<typeof SystemChange>;

export const Lab = Type.Object({
  name: Name,
  disabled: Type.Boolean({ description: 'A disabled lab is given no new recipes.' }),
  startedAt: maybe(Time),
});
export type Lab = Static<typeof Lab>;

export const ApplyReport = Type.Object({
  pools: Type.Array(Type.String(), { description: 'The pools that were added or changed.' }),
  added: Type.Array(Fqdn),
  changed: Type.Array(Type.Object({ fqdn: Fqdn, fields: Type.Array(Type.String()) })),
  removed: Type.Array(Fqdn),
  unchanged: Count,
  unknownLabs: Type.Array(Type.String(), {
    description: 'Labs whose controllers have never started; their systems run nothing yet.',
  }),
});
export type ApplyReport = Static<typeof ApplyReport>;

export const SystemCounts = Type.Object(
  {
    systems: Count,
    free: Type.Integer({ description: 'Automated, unused and not on loan.' }),
    running: Type.Integer({ description: 'In use by a recipe.' }),
    reserved: Type.Integer({ description: 'In use by a person.' }),
    loaned: Count,
    manual: Count,
    broken: Count,
  },
  { description: 'Removed systems are not counted.' },
);
export type SystemCounts = Static<typeof SystemCounts>;

export const LabView = Type.Object({ ...Lab.properties, counts: SystemCounts });
export type LabView = Static<typeof LabView>;

export const PoolView = Type.Object({
  ...PoolSpec.properties,
  owner: Name,
  policy: Policy,
  counts: SystemCounts,
});
export type PoolView = Static<typeof PoolView>;
