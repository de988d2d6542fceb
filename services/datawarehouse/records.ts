// What the warehouse's collections hold. An object is kept whole as JSON text, since BSON would alter some `misc`
// values; the fields beside it are copies for indexes. No build or test holds a copy from its parent, so children may
// come first, and nothing has to be mended when the parent arrives.
import type { Status } from '../../schemas/kcidb/index.ts';

export interface ObjectRecord {
  _id: string;
  /** The merged KCIDB object. */
  json: string;
  origin: string;
  /** `start_time`, or else when the object first came. */
  time: Date;
  /** Counts the changes of `json`, from 1. */
  revision: number;
  /** The stamp of the latest submission that named the object. */
  stamp: number;
  /** The fields that an earlier submission set, with its stamp. */
  older?: [field: string, stamp: number][];
}

export interface CheckoutRecord extends ObjectRecord {
  /** Equal for the checkouts of one line of history: see `branchKey`. */
  branchKey: string;
  tree?: string;
  url?: string;
  branch?: string;
  commit?: string;
  patchset?: string;
}

export interface ResultRecord extends ObjectRecord {
  status?: Status;
  /** Only failures have this: whether the matcher has looked at the present revision. */
  triaged?: boolean;
}

export interface BuildRecord extends ResultRecord {
  checkoutId: string;
  architecture?: string;
  compiler?: string;
  config?: string;
}

export interface TestRecord extends ResultRecord {
  buildId: string;
  /** Empty if the test has none. */
  path: string;
  /** `environment.misc.platform`, or else the first compatible. */
  platform?: string;
  compatible?: string[];
}

/** In `issueVersions` the `_id` is `<version>:<issue id>`. In `issues`, which has the newest versions, it is the id. */
export interface IssueRecord extends ObjectRecord {
  issueId: string;
  version: number;
}

export interface IncidentRecord extends ObjectRecord {
  issueId: string;
  issueVersion: number;
  testId?: string;
  buildId?: string;
  present?: boolean;
  /** Set, and `time` made the result's, once the result and its build are stored. */
  checkoutId?: string;
  /** Until then: when to look for them again. */
  placeAt?: Date;
}
