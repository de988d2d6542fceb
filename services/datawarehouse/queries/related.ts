// kcidb-query: named objects with their ancestors and descendants, as a KCIDB document.
import type { mongo } from 'mongoose';
import { InputError } from '../../../libs/errors/index.ts';
import { KCIDB_VERSION } from '../../../schemas/kcidb/index.ts';
import type { RelatedQuery } from '../../../schemas/warehouse.ts';
import { issueKey } from '../ingest/columns.ts';
import type { ObjectRecord } from '../records.ts';
import type { Warehouse } from '../store.ts';
import type { Filter } from './keyset.ts';

const IDS_AT_ONCE = 2000;
const ROWS_AT_ONCE = 500;
const CHUNK_CHARACTERS = 64 * 1024;

type Ids = Record<'checkouts' | 'builds' | 'tests' | 'issueVersions' | 'incidents', Set<string>>;

async function* having<R extends ObjectRecord>(
  collection: mongo.Collection<R>,
  field: keyof R & string,
  values: Iterable<string>,
  projection: Filter = { json: 0 },
): AsyncGenerator<R> {
  const all = [...values];
  for (let at = 0; at < all.length; at += IDS_AT_ONCE) {
    const filter = { [field]: { $in: all.slice(at, at + IDS_AT_ONCE) } } as mongo.Filter<R>;
    yield* collection.find<R>(filter, { projection, batchSize: ROWS_AT_ONCE });
  }
}

async function seedsOf({ issueVersions }: Warehouse, query: RelatedQuery): Promise<Ids> {
  const { issue: issues = [], issue_version: versions = [] } = query;
  if (versions.length > issues.length) throw new InputError('there are more issue versions than issues');
  const keys = new Set(versions.map((version, index) => issueKey(issues[index] ?? '', version)));
  for await (const { _id } of having(issueVersions, 'issueId', issues.slice(versions.length))) keys.add(_id);
  return {
    checkouts: new Set(query.checkout),
    builds: new Set(query.build),
    tests: new Set(query.test),
    issueVersions: keys,
    incidents: new Set(query.incident),
  };
}

async function addParents({ incidents, tests, builds }: Warehouse, ids: Ids): Promise<void> {
  for await (const { issueId, issueVersion, testId, buildId } of having(incidents, '_id', ids.incidents)) {
    ids.issueVersions.add(issueKey(issueId, issueVersion));
    if (testId !== undefined) ids.tests.add(testId);
    if (buildId !== undefined) ids.builds.add(buildId);
  }
  for await (const test of having(tests, '_id', ids.tests)) ids.builds.add(test.buildId);
  for await (const build of having(builds, '_id', ids.builds)) ids.checkouts.add(build.checkoutId);
}

/** Leaves out the tests of the builds and their incidents: they can be too many to hold, and are found on the way. */
async function addChildren({ builds, incidents }: Warehouse, ids: Ids): Promise<void> {
  for await (const { _id } of having(builds, 'checkoutId', ids.checkouts)) ids.builds.add(_id);
  for await (const { _id } of having(incidents, 'buildId', ids.builds)) ids.incidents.add(_id);
  for await (const { _id } of having(incidents, 'testId', ids.tests)) ids.incidents.add(_id);
  const issueIds = new Set([...ids.issueVersions].map((key) => key.slice(key.indexOf(':') + 1)));
  for await (const { _id, issueId, issueVersion } of having(incidents, 'issueId', issueIds)) {
    if (ids.issueVersions.has(issueKey(issueId, issueVersion))) ids.incidents.add(_id);
  }
}

async function* testsWithIncidents({ tests, incidents }: Warehouse, ids: Ids): AsyncGenerator<ObjectRecord> {
  const seen: string[] = [];
  const noteIncidents = async (): Promise<void> => {
    for await (const { _id } of having(incidents, 'testId', seen.splice(0))) ids.incidents.add(_id);
  };
  for await (const test of having(tests, 'buildId', ids.builds, { json: 1 })) {
    ids.tests.delete(test._id);
    if (seen.push(test._id) >= IDS_AT_ONCE) await noteIncidents();
    yield test;
  }
  await noteIncidents();
  yield* having(tests, '_id', ids.tests, { json: 1 });
}

async function* textOf(warehouse: Warehouse, ids: Ids, children: boolean): AsyncGenerator<string> {
  const named = (name: keyof Ids) => (): AsyncGenerator<ObjectRecord> =>
    having(warehouse[name] as unknown as mongo.Collection<ObjectRecord>, '_id', ids[name], { json: 1 });
  const lists = {
    checkouts: named('checkouts'),
    builds: named('builds'),
    tests: children ? () => testsWithIncidents(warehouse, ids) : named('tests'),
    issues: named('issueVersions'),
    incidents: named('incidents'),
  };
  let text = `{"version":${JSON.stringify(KCIDB_VERSION)}`;
  for (const [list, records] of Object.entries(lists)) {
    let opened = false;
    for await (const { json } of records()) {
      text += opened ? `,\n${json}` : `,\n"${list}":[\n${json}`;
      opened = true;
      if (text.length < CHUNK_CHARACTERS) continue;
      yield text;
      text = '';
    }
    if (opened) text += ']';
  }
  yield `${text}}\n`;
}

/** The document's text, a chunk at a time. Ancestors are added first, and then the descendants of all. */
export async function relatedDocument(
  warehouse: Warehouse,
  query: RelatedQuery,
): Promise<AsyncGenerator<string>> {
  const ids = await seedsOf(warehouse, query);
  if (query.parents) await addParents(warehouse, ids);
  if (query.children) await addChildren(warehouse, ids);
  return textOf(warehouse, ids, query.children === true);
}
