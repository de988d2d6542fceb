import { type Fault, found, Problem } from '../../../libs/errors/index.ts';
import { documentOf } from '../../../libs/kcidb/document.ts';
import { incidentId, ORIGIN } from '../../../libs/patterns/incidents.ts';
import type { Context } from '../../../libs/service/index.ts';
import type { Incident } from '../../../schemas/kcidb/index.ts';
import { type IncidentFacts, LinkRequest, type ResultRef } from '../../../schemas/triage.ts';
import { Type } from '../../../schemas/types.ts';
import { checkAsKcidb } from '../edit.ts';
import { type Collections, keyOf } from '../store.ts';
import { findIssue, idParam, ISSUES_PATH } from './issues.ts';

export function addLinkRoutes({ api, store, peers }: Context, collections: Collections): void {
  async function refuseUnknown(results: ResultRef[]): Promise<void> {
    const keys = results.map(({ type, id }) => keyOf(type, id));
    const recent = new Set(await collections.failures.distinct('_id', { _id: { $in: keys } }));
    for (const [index, { type, id }] of results.entries()) {
      if (recent.has(keyOf(type, id)) || (await peers.find(`/api/v1/${type}s/${encodeURIComponent(id)}`)))
        continue;
      const fault: Fault = { pointer: `/results/${index}/id`, message: `there is no ${type} ${id}` };
      throw new Problem(404, `There is no ${type} ${id}.`, { faults: [fault] });
    }
  }

  for (const [verb, present, summary] of [
    ['link', true, 'Say that builds or tests show an issue, whatever its pattern says'],
    ['unlink', false, 'Say that builds or tests do not show an issue, whatever its pattern says'],
  ] as const) {
    api.route(
      {
        method: 'post',
        path: `${ISSUES_PATH}/:id/${verb}`,
        summary,
        params: idParam,
        body: LinkRequest,
        reply: Type.Object({ incidents: Type.Array(Type.String()) }),
        status: 202,
      },
      async ({ params, body: { results, comment }, caller }) => {
        const issue = found(await findIssue(peers, collections, params.id), `issue ${params.id}`);
        await refuseUnknown(results);
        const turn = await store.nextId('link');
        const facts: IncidentFacts = { by: 'person', turn, user: caller.user };
        const incidents = results.map(({ type, id }): Incident => ({
          id: `${incidentId(ORIGIN, issue, id)}-${type}-by-hand-${turn}`,
          origin: ORIGIN,
          issue_id: issue.id,
          issue_version: issue.version,
          [`${type}_id`]: id,
          present,
          ...(comment && { comment }),
          misc: { retort: facts },
        }));
        checkAsKcidb({ incidents });
        await store.emit('matcher.kcidb.submitted', issue.id, { document: documentOf({ incidents }) });
        return { incidents: incidents.map(({ id }) => id) };
      },
    );
  }
}
