// Keeps the matcher's copies of results, and reads them back.
//
// A copy is always stored before anything is matched against it, and its relatives are looked for after that. So of
// two handlers that race, one with a test and one with its build or an issue, at least one sees the other's write.
import { createHash } from 'node:crypto';
import { mongo } from 'mongoose';
import { isFailure } from '../../libs/kcidb/status.ts';
import { incidentFacts } from '../../libs/patterns/incidents.ts';
import { withPlainExcerpt } from '../../libs/patterns/lines.ts';
import { isDuplicateKey } from '../../libs/store/index.ts';
import type { Build, Checkout, Incident, Test } from '../../schemas/kcidb/index.ts';
import type { Lineage } from './decide.ts';
import {
  type Collections,
  type Copy,
  type FailureRecord,
  keyOf,
  type ParentRecord,
  type Position,
  type WordRecord,
} from './store.ts';

export interface Results {
  checkouts: Checkout[];
  builds: Build[];
  tests: Test[];
  incidents: Incident[];
}

/** Parts an object of a batch from the revision that the warehouse has added to it. */
export function unwrap<T extends object>(sent: T): { object: T; revision: number } {
  const { _revision: revision = 1, ...object } = sent as T & { _revision?: number };
  return { object: object as T, revision };
}

/** Nearly every copy is new, and an insert is the cheapest write. */
async function keepNewest<T extends Copy>(collection: mongo.Collection<T>, records: T[]): Promise<void> {
  if (records.length === 0) return;
  try {
    await collection.insertMany(records as mongo.OptionalUnlessRequiredId<T>[], { ordered: false });
  } catch (error) {
    const refusals = error instanceof mongo.MongoBulkWriteError ? [error.writeErrors].flat() : [];
    if (refusals.length === 0 || !refusals.every(isDuplicateKey)) throw error;
    const updates = refusals
      .flatMap(({ index }) => records[index] ?? [])
      .map(({ _id, ...fields }) => ({
        updateOne: { filter: { _id, revision: { $lt: fields.revision } }, update: { $set: fields } },
      }));
    await collection.bulkWrite(updates as mongo.AnyBulkWriteOperation<T>[], { ordered: false });
  }
}

/** Finishing is a change that every checkout goes through, and it says nothing about any failure. */
function digestOf(object: Checkout | Build): string {
  const telling = { ...object, origin_builds_finish_time: undefined, origin_tests_finish_time: undefined };
  return createHash('sha1').update(JSON.stringify(telling)).digest('base64url');
}

function isOurs(incident: Incident): boolean {
  const { by } = incidentFacts(incident);
  return by === 'pattern' || by === 'signature';
}

/** Stores the results, and returns the keys of the failures that are to be triaged because of them. */
export async function keepCopies(
  collections: Collections,
  { checkouts, builds, tests, incidents }: Results,
): Promise<string[]> {
  const seenAt = new Date();
  const parents: ParentRecord[] = [];
  const failures: FailureRecord[] = [];
  const words: WordRecord[] = [];
  for (const { object, revision } of checkouts.map(withPlainExcerpt).map(unwrap)) {
    parents.push({
      _id: keyOf('checkout', object.id),
      revision,
      seenAt,
      json: JSON.stringify(object),
      digest: digestOf(object),
    });
  }
  for (const { object, revision } of builds.map(withPlainExcerpt).map(unwrap)) {
    const { id, checkout_id: checkoutId } = object;
    const copy = { _id: keyOf('build', id), revision, seenAt };
    parents.push({ ...copy, json: JSON.stringify(object), digest: digestOf(object), checkoutId });
    if (isFailure(object.status)) failures.push({ ...copy, type: 'build', id, buildId: id });
  }
  for (const { object, revision } of tests.map(withPlainExcerpt).map(unwrap)) {
    const { id, build_id: buildId } = object;
    failures.push({
      _id: keyOf('test', id),
      revision,
      seenAt,
      type: 'test',
      id,
      buildId,
      json: JSON.stringify(object),
    });
  }
  for (const { object, revision } of incidents.filter((incident) => !isOurs(incident)).map(unwrap)) {
    const failure =
      object.test_id === undefined ? keyOf('build', object.build_id ?? '') : keyOf('test', object.test_id);
    words.push({ _id: object.id, revision, seenAt, failure, json: JSON.stringify(object) });
  }
  await Promise.all([
    keepNewest(collections.parents, parents),
    keepNewest(collections.failures, failures),
    keepNewest(collections.words, words),
  ]);
  const below = await failuresBelow(collections, parents);
  return [...new Set([...failures.map(({ _id }) => _id), ...words.map(({ failure }) => failure), ...below])];
}

/** The failures that were matched without these parents, or against other contents. */
async function failuresBelow({ parents, failures }: Collections, arrived: ParentRecord[]): Promise<string[]> {
  if (arrived.length === 0) return [];
  const idOf = ({ _id }: { _id: string }): string => _id.slice(_id.indexOf(':') + 1);
  const checkouts = arrived.filter(({ checkoutId }) => checkoutId === undefined);
  const builds = arrived.filter(({ checkoutId }) => checkoutId !== undefined);
  const ofCheckouts =
    checkouts.length > 0 ? await parents.distinct('_id', { checkoutId: { $in: checkouts.map(idOf) } }) : [];
  const stale = [
    { buildId: { $in: builds.map(idOf) }, 'state.buildDigest': { $nin: newestDigests(builds) } },
    {
      buildId: { $in: ofCheckouts.map((_id) => idOf({ _id })) },
      'state.checkoutDigest': { $nin: newestDigests(checkouts) },
    },
  ];
  return failures
    .find({ $or: stale }, { projection: { _id: 1 } })
    .map(({ _id }) => _id)
    .toArray();
}

function newestDigests(records: ParentRecord[]): string[] {
  return [
    ...new Map(
      records.toSorted((a, b) => a.revision - b.revision).map(({ _id, digest }) => [_id, digest]),
    ).values(),
  ];
}

export interface Failure {
  record: FailureRecord;
  subject: Lineage;
  revision: number;
  buildDigest?: string;
  checkoutDigest?: string;
}

interface Parents {
  build: Build;
  checkout: Checkout;
}

/** Puts each failure together with its build and checkout. */
export async function withLineage(
  { parents }: Collections,
  records: FailureRecord[],
  session?: mongo.ClientSession,
): Promise<Failure[]> {
  const load = async <Type extends keyof Parents>(
    type: Type,
    ids: string[],
  ): Promise<Map<string, ParentRecord & { object: Parents[Type] }>> => {
    const keys = [...new Set(ids)].map((id) => keyOf(type, id));
    const found =
      keys.length > 0
        ? await parents.find({ _id: { $in: keys } }, { session, batchSize: keys.length + 1 }).toArray()
        : [];
    return new Map(
      found.map((parent) => [parent._id, { ...parent, object: JSON.parse(parent.json) as Parents[Type] }]),
    );
  };
  const builds = await load(
    'build',
    records.map(({ buildId }) => buildId),
  );
  const checkouts = await load(
    'checkout',
    [...builds.values()].map(({ object }) => object.checkout_id),
  );
  return records.flatMap((record): Failure[] => {
    const build = builds.get(keyOf('build', record.buildId));
    const checkout = build && checkouts.get(keyOf('checkout', build.object.checkout_id));
    const basis = { record, buildDigest: build?.digest, checkoutDigest: checkout?.digest };
    if (record.json !== undefined) {
      const subject = {
        checkout: checkout?.object,
        build: build?.object,
        test: JSON.parse(record.json) as Test,
      };
      return [{ ...basis, subject, revision: record.revision }];
    }
    return build
      ? [{ ...basis, subject: { checkout: checkout?.object, build: build.object }, revision: build.revision }]
      : [];
  });
}

/** A page of the recent failures, newest first, and the position to go on from. */
export async function recentFailures(
  collections: Collections,
  { before, limit, filter = {} }: { before?: Position; limit: number; filter?: mongo.Filter<FailureRecord> },
): Promise<{ failures: Failure[]; next?: Position }> {
  const older = before && {
    seenAt: { $lte: before.seenAt },
    $or: [{ seenAt: { $lt: before.seenAt } }, { _id: { $lt: before._id } }],
  };
  const records = await collections.failures
    .find({ ...filter, ...older }, { sort: { seenAt: -1, _id: -1 }, limit, batchSize: limit })
    .toArray();
  const last = records[limit - 1];
  return {
    failures: await withLineage(collections, records),
    next: last && { seenAt: last.seenAt, _id: last._id },
  };
}
