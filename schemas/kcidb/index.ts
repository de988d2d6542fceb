// KCIDB v5.3: the version that Retort stores, and that its services speak.
import { Closed, type Static, Type } from '../types.ts';
import { Status as StatusWord } from './v4.ts';
import { v5_3 } from './v5.ts';
import { optional } from './values.ts';

export { STATUSES } from './v4.ts';
export { MAX_EXCERPT_LENGTH } from './values.ts';

export const KCIDB_VERSION = { major: 5, minor: 3 } as const;

export const Status = StatusWord;
export type Status = Static<typeof Status>;

export const Checkout = Closed(v5_3.checkouts);
export type Checkout = Static<typeof Checkout>;
export const Build = Closed(v5_3.builds);
export type Build = Static<typeof Build>;
export const Test = Closed(v5_3.tests);
export type Test = Static<typeof Test>;
export const Issue = Closed(v5_3.issues);
export type Issue = Static<typeof Issue>;
export const Incident = Closed(v5_3.incidents);
export type Incident = Static<typeof Incident>;

export const KcidbDocument = Closed({
  version: Closed({ major: Type.Literal(5), minor: Type.Literal(3) }),
  ...optional({
    checkouts: Type.Array(Checkout),
    builds: Type.Array(Build),
    tests: Type.Array(Test),
    issues: Type.Array(Issue),
    incidents: Type.Array(Incident),
  }),
});
export type KcidbDocument = Static<typeof KcidbDocument>;

/** A document's lists, parents first. */
export const LISTS = ['checkouts', 'builds', 'tests', 'issues', 'incidents'] as const;
export type ListName = (typeof LISTS)[number];
export type ObjectOf<L extends ListName> = NonNullable<KcidbDocument[L]>[number];

/** A waiver is an incident of this issue. */
export const WAIVED_ISSUE = {
  id: '_:waived',
  origin: '_',
  version: 1,
  comment: 'Test waived as unreliable',
} as const satisfies Issue;
