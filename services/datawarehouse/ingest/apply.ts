// One transaction of the warehouse: merges pieces, keeps the counts, and says what is to be announced.
import type { Checkout, ListName, ObjectOf } from '../../../schemas/kcidb/index.ts';
import type { FailureRef } from '../../../schemas/kcidb/submission.ts';
import type { ResultRecord } from '../records.ts';
import { type Arrival, mergeInto } from './changes.ts';
import {
  buildColumns,
  checkoutColumns,
  incidentColumns,
  issueColumns,
  issueKey,
  testColumns,
} from './columns.ts';
import type { Changes, Notice } from './events.ts';
import type { Platforms } from './hardware.ts';
import { placeIncidents } from './incidents.ts';
import { type Entry, Ledger } from './ledger.ts';
import type { Piece } from './piece.ts';
import { advance, noteChange, planOf } from './progress.ts';
import type { Table } from './table.ts';
import type { Tables } from './tables.ts';

export interface Rules {
  quietSeconds: number;
  /** Without a matcher, a failure counts as triaged when it is stored. */
  hasMatcher: boolean;
}

async function mergePieces(tables: Tables, pieces: Piece[], { hasMatcher }: Rules): Promise<Changes> {
  const of = <L extends ListName>(list: L): Arrival<ObjectOf<L>>[] =>
    pieces.map(({ document, stamp }) => ({ objects: document[list] ?? [], stamp }));
  const changes = {
    checkouts: await mergeInto(tables.checkouts, of('checkouts'), checkoutColumns),
    builds: await mergeInto(tables.builds, of('builds'), (build) => buildColumns(build, !hasMatcher)),
    tests: await mergeInto(tables.tests, of('tests'), (test) => testColumns(test, !hasMatcher)),
    issues: await mergeInto(tables.issueVersions, of('issues'), issueColumns, ({ id, version }) =>
      issueKey(id, version),
    ),
    incidents: await mergeInto(tables.incidents, of('incidents'), incidentColumns),
  };
  await tables.issues.load(changes.issues.map(({ after }) => after.issueId));
  for (const { after } of changes.issues) {
    const newest = tables.issues.get(after.issueId)?.version ?? 0;
    if (after.version >= newest) tables.issues.put({ ...after, _id: after.issueId });
  }
  return changes;
}

async function markTriaged<R extends ResultRecord>(
  table: Table<R>,
  marks: FailureRef[],
): Promise<Entry<R>[]> {
  await table.load(marks.map((mark) => mark.id));
  return marks.flatMap(({ id, revision = Infinity, note }) => {
    const before = table.get(id);
    if (before?.triaged === undefined || revision < before.revision) return [];
    if (before.triaged && before.note === note) return [];
    const after = { ...before, triaged: true, note };
    table.put(after);
    return [{ before, after }];
  });
}

export async function applyPieces(
  tables: Tables,
  pieces: Piece[],
  rules: Rules,
  platforms: Platforms,
  now: Date,
): Promise<{ changes: Changes; notices: Notice[] }> {
  for (const { receipt } of pieces)
    if (receipt) tables.receipts.put({ _id: receipt, time: now, status: 'processed' });
  const changes = await mergePieces(tables, pieces, rules);
  await platforms.note(
    tables.hardware,
    changes.tests.map(({ after }) => after),
  );

  const marks = pieces.flatMap((piece) => piece.triaged ?? []);
  const triaged = {
    builds: await markTriaged(
      tables.builds,
      marks.filter(({ type }) => type === 'build'),
    ),
    tests: await markTriaged(
      tables.tests,
      marks.filter(({ type }) => type === 'test'),
    ),
  };

  const ledger = new Ledger(tables, now);
  const woken = pieces.flatMap((piece) => piece.wake ?? []);
  await ledger.post(changes, triaged, [...woken, ...changes.checkouts.map(({ after }) => after._id)]);
  for (const id of woken) if (tables.progress.get(id)) ledger.progressOf(id);
  for (const { object } of changes.checkouts) {
    const progress = ledger.progressOf(object.id);
    progress.plan = planOf(object);
    noteChange(progress, now);
  }

  const overdue = pieces.flatMap((piece) => piece.place ?? []);
  await tables.incidents.load(overdue);
  const unplaced = [
    ...changes.incidents.map(({ after }) => after),
    ...overdue.flatMap((id) => tables.incidents.get(id) ?? []).filter((incident) => incident.placeAt),
  ];
  const withOccurrences = new Set([
    ...changes.incidents.flatMap(({ before }) => before?.checkoutId ?? []),
    ...(await placeIncidents(tables, unplaced, now)),
  ]);

  const due = [
    ...[...withOccurrences].map((id) => ({ id, status: 'checkout_issueoccurrences_changed' as const })),
    ...[...ledger.touched].flatMap(([id, progress]) =>
      advance(progress, now, rules.quietSeconds).map((status) => ({ id, status })),
    ),
  ];
  await tables.checkouts.load(due.map(({ id }) => id));
  const notices = due.flatMap(({ id, status }) => {
    const record = tables.checkouts.get(id);
    return record ? [{ status, checkout: JSON.parse(record.json) as Checkout }] : [];
  });
  return { changes, notices };
}
