import { isDeepStrictEqual } from 'node:util';
import type { mongo } from 'mongoose';
import { InputError } from '../../libs/errors/index.ts';
import { issueState } from '../../libs/patterns/incidents.ts';
import { compilePattern } from '../../libs/patterns/index.ts';
import type { Issue } from '../../schemas/kcidb/index.ts';
import type { Collections, IssueRecord } from './store.ts';

function usability(issue: Issue): Pick<IssueRecord, 'pattern' | 'faults'> {
  try {
    return { pattern: compilePattern(issue.misc, '/misc').length > 0 ? 'usable' : 'none', faults: [] };
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { pattern: 'unusable', faults: [...error.faults] };
  }
}

export function issueRecord(issue: Issue, revision = 0): IssueRecord {
  const { id: _id, version } = issue;
  return {
    _id,
    json: JSON.stringify(issue),
    version,
    revision,
    generation: 0,
    state: issueState(issue),
    ...usability(issue),
  };
}

function supersedes(record: IssueRecord, stored: IssueRecord | undefined): boolean {
  if (!stored) return true;
  return record.version === stored.version
    ? record.revision > stored.revision
    : record.version > stored.version;
}

/**
 * Keeps those that are higher versions than the stored ones, as one new generation. The counter is raised in the
 * caller's transaction, so generations become visible in order. Says whether anything changed.
 */
export async function saveIssues(
  { issues, generations }: Collections,
  records: IssueRecord[],
  session: mongo.ClientSession,
): Promise<boolean> {
  const stored = await issues.find({ _id: { $in: records.map(({ _id }) => _id) } }, { session }).toArray();
  const highest = new Map(stored.map((record) => [record._id, record]));
  const writes = new Map<string, IssueRecord>();
  const changed = new Set<string>();
  for (const record of records) {
    const before = highest.get(record._id);
    if (!supersedes(record, before)) continue;
    // Our own issue, back from the warehouse, is no change.
    if (!before || !isDeepStrictEqual(JSON.parse(before.json), JSON.parse(record.json)))
      changed.add(record._id);
    const kept = { ...record, generation: before?.generation ?? 0 };
    highest.set(record._id, kept);
    writes.set(record._id, kept);
  }
  if (writes.size === 0) return false;

  const counter =
    changed.size > 0
      ? await generations.findOneAndUpdate(
          { _id: 'issues' },
          { $inc: { latest: 1 } },
          { upsert: true, returnDocument: 'after', session },
        )
      : null;
  const operations = [...writes.values()].map(({ _id, ...record }) => {
    const generation = counter && changed.has(_id) ? counter.latest : record.generation;
    return { replaceOne: { filter: { _id }, replacement: { ...record, generation }, upsert: true } };
  });
  await issues.bulkWrite(operations, { session });
  return changed.size > 0;
}
