import { isFailure } from '../../../libs/kcidb/status.ts';
import type { Transaction } from '../../../libs/store/index.ts';
import type { EventObject } from '../../../schemas/events/index.ts';
import { type Checkout, type ListName, LISTS, type ObjectOf } from '../../../schemas/kcidb/index.ts';
import type {
  BuildRecord,
  CheckoutRecord,
  IncidentRecord,
  IssueRecord,
  ResultRecord,
  TestRecord,
} from '../records.ts';
import type { Change } from './changes.ts';
import type { Milestone } from './progress.ts';

const BATCH_CHARACTERS = 1024 * 1024;

export const TYPES = {
  checkouts: 'checkout',
  builds: 'build',
  tests: 'test',
  issues: 'issue',
  incidents: 'incident',
} as const;

interface Records {
  checkouts: CheckoutRecord;
  builds: BuildRecord;
  tests: TestRecord;
  issues: IssueRecord;
  incidents: IncidentRecord;
}

export type Changes = { [L in ListName]: Change<ObjectOf<L>, Records[L]>[] };

export interface Notice {
  status: Milestone | 'checkout_issueoccurrences_changed';
  checkout: Checkout;
}

type Emit = Transaction['emit'];
type Batch = EventObject<'datawarehouse.batch.stored'>;

/** Tells the matcher about objects, in as few messages as their size allows. */
export function emitBatches(
  emit: Emit,
  lists: { [L in ListName]?: { object: ObjectOf<L>; after: ResultRecord }[] },
): void {
  const empty = (): Batch => ({
    checkouts: [],
    builds: [],
    tests: [],
    issues: [],
    incidents: [],
    failures: [],
  });
  let [batch, size, firstId] = [empty(), 0, ''];
  for (const list of LISTS) {
    for (const { object, after } of lists[list] ?? []) {
      if (size > 0 && size + after.json.length > BATCH_CHARACTERS) {
        emit('datawarehouse.batch.stored', firstId, batch);
        [batch, size] = [empty(), 0];
      }
      if (size === 0) firstId = object.id;
      size += after.json.length;
      (batch[list] as object[]).push({ ...object, _revision: after.revision });
      if ((list === 'builds' || list === 'tests') && isFailure(after.status)) {
        batch.failures.push({ type: TYPES[list], id: object.id, revision: after.revision });
      }
    }
  }
  if (size > 0) emit('datawarehouse.batch.stored', firstId, batch);
}

/** The matcher's batch goes first, since a report waits for its answer; a checkout's notices go last. */
export function announce(emit: Emit, changes: Changes, notices: Notice[]): void {
  const tests = changes.tests.filter(
    ({ before, after }) => isFailure(after.status) || isFailure(before?.status),
  );
  emitBatches(emit, { ...changes, tests });
  for (const list of LISTS) {
    const [created, updated] = [
      `datawarehouse.${TYPES[list]}.new`,
      `datawarehouse.${TYPES[list]}.updated`,
    ] as const;
    for (const { object, before, after } of changes[list])
      emit(before ? updated : created, object.id, object, after.json);
  }
  for (const { status, checkout } of notices) emit(`datawarehouse.checkout.${status}`, checkout.id, checkout);
}
