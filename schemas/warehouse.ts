// What the warehouse's queries answer.
import { type Build, type Checkout, type Incident, Status, STATUSES, type Test } from './kcidb/index.ts';
import { Closed, type Static, Time, Type, Word } from './types.ts';

const Text = Type.Optional(Type.String());
const Next = Type.Union([Type.String(), Type.Null()], { description: 'The cursor of the next page.' });

function kcidb<T>(type: string): ReturnType<typeof Type.Unsafe<T>> {
  return Type.Unsafe<T>({ type: 'object', description: `A merged KCIDB v5.3 ${type}.` });
}

export const COUNTED = [...STATUSES, 'NONE'] as const;

export const Counts = Type.Unsafe<Partial<Record<(typeof COUNTED)[number], number>>>({
  type: 'object',
  additionalProperties: { type: 'integer' },
  description: 'By KCIDB status; `NONE` counts those without one. A status that does not occur is left out.',
});
export type Counts = Static<typeof Counts>;

export const CheckoutOverview = Type.Object({
  checkout: kcidb<Checkout>('checkout'),
  time: Type.String({ format: 'date-time', description: 'Its `start_time`, or else when it first came.' }),
  builds: Counts,
  tests: Counts,
  buildStatus: Type.Optional(Status),
  testStatus: Type.Optional(Status),
  untriaged: Type.Integer({ description: 'Failures that wait for the matcher.' }),
  state: Word(['running', 'triaging', 'ready']),
});
export type CheckoutOverview = Static<typeof CheckoutOverview>;

const SuiteCounts = Type.Object({
  suite: Type.String({ description: 'The first word of the path.' }),
  tests: Counts,
});

export const CheckoutSummary = Type.Object({
  ...CheckoutOverview.properties,
  suites: Type.Array(SuiteCounts),
  grid: Type.Array(
    Type.Object({
      architecture: Type.String(),
      builds: Counts,
      tests: Counts,
      suites: Type.Array(SuiteCounts),
    }),
    { description: 'A row for each architecture; the empty one is for builds that name none.' },
  ),
  platforms: Type.Array(Type.Object({ platform: Type.String(), tests: Counts })),
  buildList: Type.Array(
    Type.Object({
      id: Type.String(),
      architecture: Text,
      compiler: Text,
      configName: Text,
      status: Type.Optional(Status),
      tests: Counts,
    }),
  ),
});
export type CheckoutSummary = Static<typeof CheckoutSummary>;

export const CheckoutProgress = Type.Object({
  builds: Type.Integer(),
  tests: Type.Integer(),
  untriaged: Type.Integer(),
  ready: Type.Boolean({ description: 'The whole checkout is finished and triaged.' }),
});
export type CheckoutProgress = Static<typeof CheckoutProgress>;

const PathNode = Type.Object({
  path: Type.String(),
  status: Type.Optional(Status),
  tests: Counts,
  leaf: Type.Boolean({ description: 'No test has a longer path below this one.' }),
});

export const PathRollUp = Type.Object({ ...PathNode.properties, items: Type.Array(PathNode), next: Next });
export type PathRollUp = Static<typeof PathRollUp>;

export const Branch = Type.Object({
  origin: Type.String(),
  treeName: Text,
  url: Text,
  branch: Text,
  key: Type.String({ description: 'Give it as `tree` to list the checkouts of this branch.' }),
  newest: CheckoutOverview,
  trend: Type.Array(
    Type.Object({ checkoutId: Type.String(), time: Time, commit: Text, builds: Counts, tests: Counts }),
    { description: 'The latest checkouts, newest first.' },
  ),
});
export type Branch = Static<typeof Branch>;

export const Revision = Type.Object({
  commit: Type.String(),
  patchsetHash: Type.String(),
  origins: Type.Array(Type.String()),
  valid: Type.Optional(Type.Boolean({ description: 'False if any checkout is invalid.' })),
  builds: Counts,
  tests: Counts,
  buildStatus: Type.Optional(Status),
  testStatus: Type.Optional(Status),
  checkouts: Type.Array(CheckoutOverview),
});
export type Revision = Static<typeof Revision>;

export const Hardware = Type.Object({
  platform: Type.String(),
  compatible: Type.Array(Type.String()),
  lastSeen: Type.Optional(Time),
  tests: Type.Unsafe<Counts>({ ...Counts, description: 'Over the latest builds that were tested on it.' }),
});
export type Hardware = Static<typeof Hardware>;

export const HardwareRun = Type.Object({
  buildId: Type.String(),
  build: Type.Optional(kcidb<Build>('build')),
  time: Time,
  tests: Counts,
  suites: Type.Array(SuiteCounts),
});
export type HardwareRun = Static<typeof HardwareRun>;

export const HistoryRun = Type.Object({
  id: Type.String(),
  status: Type.Optional(Status),
  number: Type.Optional(Type.Unsafe<NonNullable<Test['number']>>({ type: 'object' })),
  duration: Type.Optional(Type.Number()),
  time: Time,
  buildId: Type.String(),
  checkoutId: Text,
  commit: Text,
  commitName: Text,
});
export type HistoryRun = Static<typeof HistoryRun>;

export const TestHistory = Type.Object({
  verdict: Word(['pass', 'fail', 'regression', 'fixed', 'unstable'], {
    description: 'Of the runs on this page.',
  }),
  items: Type.Array(HistoryRun, { description: 'This test and its earlier runs, newest first.' }),
  next: Next,
});
export type TestHistory = Static<typeof TestHistory>;

export const CHANGES = ['regression', 'fixed', 'still_failing', 'changed', 'added', 'removed'] as const;

const Side = Type.Optional(Type.Object({ id: Type.String(), status: Type.Optional(Status) }));

export const Difference = Type.Object({
  type: Word(['build', 'test']),
  change: Word(CHANGES),
  architecture: Text,
  compiler: Text,
  configName: Text,
  path: Text,
  platform: Text,
  base: Side,
  head: Side,
});
export type Difference = Static<typeof Difference>;

export const Occurrences = Type.Object({
  total: Type.Integer({
    description: 'Builds and tests in which the issue occurred.',
  }),
  firstSeen: Type.Optional(Time),
  lastSeen: Type.Optional(Time),
  days: Type.Array(Type.Object({ day: Type.String({ format: 'date' }), count: Type.Integer() }), {
    description: 'Every UTC day of the period, oldest first.',
  }),
  truncated: Type.Boolean({ description: 'There were too many incidents, so the oldest are not counted.' }),
  items: Type.Array(
    Type.Object({
      incident: kcidb<Incident>('incident'),
      time: Time,
      status: Type.Optional(Status),
      path: Text,
      platform: Text,
      architecture: Text,
      checkoutId: Text,
      treeName: Text,
      commit: Text,
    }),
    { description: 'Newest first.' },
  ),
  next: Next,
});
export type Occurrences = Static<typeof Occurrences>;

export const Accepted = Type.Object({
  id: Type.Optional(Type.String({ description: 'Of a queued submission, for `GET /status?id=…`.' })),
  status: Word(['ready', 'processed'], {
    description: '`ready` if it is queued, `processed` if it is stored.',
  }),
  objects: Type.Integer(),
});
export type Accepted = Static<typeof Accepted>;

const Ids = Type.Optional(Type.Array(Type.String()));

export const RelatedQuery = Closed({
  checkout: Ids,
  build: Ids,
  test: Ids,
  incident: Ids,
  issue: Ids,
  issue_version: Type.Optional(
    Type.Array(Type.Integer(), {
      description: 'Paired with `issue` by position. An issue without one gives all its versions.',
    }),
  ),
  parents: Type.Optional(Type.Boolean({ description: 'Add all ancestors.' })),
  children: Type.Optional(Type.Boolean({ description: 'Add all descendants, also those of the ancestors.' })),
});
export type RelatedQuery = Static<typeof RelatedQuery>;
