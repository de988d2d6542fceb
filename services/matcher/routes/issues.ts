import { randomBytes } from 'node:crypto';
import { mayWriteOrigin, type Principal } from '../../../libs/auth/index.ts';
import { found, InputError, Problem } from '../../../libs/errors/index.ts';
import type { ApiClient } from '../../../libs/http/client.ts';
import { pageOf, readCursor } from '../../../libs/http/paging.ts';
import { documentOf } from '../../../libs/kcidb/document.ts';
import { issueState, ORIGIN } from '../../../libs/patterns/incidents.ts';
import type { Context } from '../../../libs/service/index.ts';
import { type Issue, WAIVED_ISSUE } from '../../../schemas/kcidb/index.ts';
import { Page, pageQuery } from '../../../schemas/page.ts';
import { IssueEdit, IssueState, NewIssue, Resolution, TriageIssue } from '../../../schemas/triage.ts';
import { Closed, Type } from '../../../schemas/types.ts';
import { nextVersion, type Revision } from '../edit.ts';
import { issueRecord, saveIssues } from '../issues.ts';
import type { Collections, IssueRecord } from '../store.ts';

export const ISSUES_PATH = '/api/v1/triage/issues';
export const idParam = Type.Object({ id: Type.String() });

function view({ _id: id, version, state, pattern, faults, json }: IssueRecord): TriageIssue {
  return { id, version, state, pattern, faults, issue: JSON.parse(json) as Issue };
}

/** An issue that was only just submitted as KCIDB is in the warehouse, and still on its way here. */
export async function findIssue(
  peers: ApiClient,
  { issues }: Collections,
  id: string,
): Promise<Issue | undefined> {
  const record = await issues.findOne({ _id: id });
  return record
    ? (JSON.parse(record.json) as Issue)
    : peers.find<Issue>(`/api/v1/issues/${encodeURIComponent(id)}`);
}

/** Retort's own issues are everybody's. Those of another CI system are its own to change. */
function authorize(caller: Principal, { id, origin }: Issue): void {
  if (id === WAIVED_ISSUE.id) throw new Problem(403, 'The issue that stands for waivers cannot be changed.');
  for (const owner of [origin, id.slice(0, id.indexOf(':'))]) {
    if (owner !== ORIGIN && !mayWriteOrigin(caller, owner))
      throw new Problem(403, `This token may not write the origin "${owner}".`);
  }
}

export function addIssueRoutes(
  { api, store, peers }: Context,
  collections: Collections,
  issuesChanged: () => void,
): void {
  /** Stores the version that `change` makes of the latest one; it may run again if another edit comes between. */
  async function write(id: string, change: (latest: Issue | undefined) => Issue): Promise<TriageIssue> {
    const fallback = await findIssue(peers, collections, id);
    const record = await store.transact(async ({ session, emit }) => {
      const stored = await collections.issues.findOne({ _id: id }, { session });
      const latest = stored ? (JSON.parse(stored.json) as Issue) : fallback;
      const issue = change(latest);
      const next = issueRecord(issue);
      if (issue === latest) return next;
      await saveIssues(collections, [next], session);
      emit('matcher.kcidb.submitted', id, { document: documentOf({ issues: [issue] }) });
      return next;
    });
    issuesChanged();
    return view(record);
  }

  /** `plan` gives nothing if the issue is as asked already. */
  const revise = (
    id: string,
    caller: Principal,
    plan: (issue: Issue) => Pick<Revision, 'fields' | 'facts'> | false,
  ): Promise<TriageIssue> =>
    write(id, (latest) => {
      const issue = found(latest, `issue ${id}`);
      authorize(caller, issue);
      const revision = plan(issue);
      return revision ? nextVersion(issue, { ...revision, user: caller.user, now: new Date() }) : issue;
    });

  const changing = { method: 'post', params: idParam, reply: TriageIssue } as const;

  api.route(
    {
      method: 'get',
      path: ISSUES_PATH,
      summary: 'List issues, with the state of their patterns',
      query: Closed({
        state: Type.Optional(IssueState),
        pattern: Type.Optional(TriageIssue.properties.pattern),
        ...pageQuery,
      }),
      reply: Page(TriageIssue),
    },
    async ({ query: { state, pattern, cursor, limit } }) => {
      const [after = ''] = readCursor(cursor) ?? [];
      const filter = { ...(state && { state }), ...(pattern && { pattern }), _id: { $gt: String(after) } };
      const rows = await collections.issues.find(filter, { sort: { _id: 1 }, limit: limit + 1 }).toArray();
      return pageOf(rows, limit, ({ _id }) => [_id], view);
    },
  );

  api.route(
    {
      method: 'get',
      path: `${ISSUES_PATH}/:id`,
      summary: 'Read an issue, with the state of its pattern',
      params: idParam,
      reply: TriageIssue,
    },
    async ({ params: { id } }) =>
      view(issueRecord(found(await findIssue(peers, collections, id), `issue ${id}`))),
  );

  api.route(
    {
      method: 'post',
      path: ISSUES_PATH,
      summary: 'Create an issue',
      body: NewIssue,
      reply: TriageIssue,
      status: 201,
    },
    ({ body: { id = `${ORIGIN}:${randomBytes(6).toString('hex')}`, ...fields }, caller }) => {
      const origin = /^([a-z0-9_]+):./.exec(id)?.[1];
      if (!origin)
        throw new InputError({
          pointer: '/id',
          message: `must be an origin, ":" and a name, such as "${ORIGIN}:ext4-hang"`,
        });
      if (!fields.comment?.trim() && !fields.report_subject?.trim()) {
        throw new InputError({ pointer: '/comment', message: 'say what the issue is; reports quote this' });
      }
      const blank = { id, origin, version: 0 };
      authorize(caller, blank);
      const issue = nextVersion(blank, {
        fields,
        facts: { state: 'open' },
        user: caller.user,
        now: new Date(),
      });
      return write(id, (latest) => {
        if (latest) throw new Problem(409, `The issue ${id} exists already.`);
        return issue;
      });
    },
  );

  api.route(
    {
      ...changing,
      method: 'patch',
      path: `${ISSUES_PATH}/:id`,
      summary: 'Edit an issue, which makes a new version',
      body: IssueEdit,
    },
    ({ params, body: { version, ...fields }, caller }) =>
      revise(params.id, caller, (issue) => {
        if (version !== undefined && version !== issue.version) {
          throw new Problem(
            409,
            `You edited version ${version}, but the issue is at version ${issue.version}.`,
          );
        }
        return Object.keys(fields).length > 0 && { fields };
      }),
  );

  api.route(
    {
      ...changing,
      path: `${ISSUES_PATH}/:id/resolve`,
      summary: 'Resolve an issue; a later hit is its return',
      body: Resolution,
    },
    ({ params, body: { resolution }, caller }) =>
      revise(
        params.id,
        caller,
        (issue) =>
          issueState(issue) !== 'resolved' && {
            facts: { state: 'resolved', resolvedAt: new Date().toISOString(), resolution },
          },
      ),
  );

  for (const [verb, summary] of [
    ['accept', 'Accept an issue that a crash opened, which makes its failures known'],
    ['reopen', 'Reopen a resolved issue'],
  ] as const) {
    api.route({ ...changing, path: `${ISSUES_PATH}/:id/${verb}`, summary }, ({ params, caller }) =>
      revise(
        params.id,
        caller,
        (issue) =>
          issueState(issue) !== 'open' && {
            facts: { state: 'open', resolvedAt: undefined, resolution: undefined },
          },
      ),
    );
  }
}
