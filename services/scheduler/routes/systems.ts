import { setImmediate } from 'node:timers/promises';
import { pageOf, readCursor } from '../../../libs/http/paging.ts';
import type { Context } from '../../../libs/service/index.ts';
import { Page, pageQuery } from '../../../schemas/page.ts';
import {
  ApplyReport,
  AssignedSystem,
  Inventory,
  PERMISSIONS,
  System,
  SystemChange,
  SystemSpec,
} from '../../../schemas/system.ts';
import { Closed, Type, Word } from '../../../schemas/types.ts';
import { applyEdits, planApply } from '../inventory/apply.ts';
import { may, permissionsOf } from '../inventory/permissions.ts';
import { savePool } from '../inventory/pools.ts';
import { findSystems, Search } from '../inventory/search.ts';
import { addSystem, editSystem, lookUp } from '../inventory/systems.ts';
import { ACCESS_FIELDS, accessOf, viewOf, whole } from '../inventory/views.ts';
import type { Leadership } from '../leadership.ts';
import type { Records } from '../store.ts';
import { byFqdn, personOf, userOf } from './caller.ts';

const MAX_INVENTORY_BYTES = 64 * 1024 * 1024;
/** Scheduling goes on between the steps of a large file. */
const SYSTEMS_PER_STEP = 200;

const path = '/api/v1/systems';
const one = `${path}/:fqdn`;

export function addSystemRoutes({ api }: Context, leadership: Leadership, records: Records): void {
  api.route(
    {
      method: 'get',
      path,
      summary: 'Find systems, by name',
      query: Closed({ ...Search.properties, ...pageQuery }),
      reply: Page(System),
    },
    ({ query, caller }) => {
      const [{ fleet }, person] = [leadership.desk.allocator, personOf(caller)];
      const [after = ''] = readCursor(query.cursor) ?? [];
      const machines = findSystems(fleet, person, query).filter(({ system }) => system.fqdn > String(after));
      return pageOf(
        machines,
        query.limit,
        ({ system }) => [system.fqdn],
        (machine) => viewOf(machine, person, fleet),
      );
    },
  );

  api.route(
    { method: 'post', path, summary: 'Add a system', body: SystemSpec, reply: System, status: 201 },
    ({ body, caller }) =>
      leadership.desk.step((step) =>
        viewOf(addSystem(step, userOf(caller), body), userOf(caller), step.fleet),
      ),
  );

  api.route(
    {
      method: 'put',
      path,
      summary: 'Apply an inventory',
      description:
        'Nothing changes unless the whole inventory is valid and allowed. Applying it again changes nothing.',
      query: Closed({
        dryRun: Type.Boolean({ default: false }),
        prune: Type.Boolean({
          default: false,
          description: 'Mark Removed the other systems of the labs that it names.',
        }),
      }),
      body: Inventory,
      limit: MAX_INVENTORY_BYTES,
      reply: ApplyReport,
    },
    async ({ body, query, caller }) => {
      const [{ desk }, user] = [leadership, userOf(caller)];
      const { report, edits } = await desk.step((step) => {
        const plan = planApply(step.fleet, user, body, { prune: query.prune, at: step.at });
        if (!query.dryRun) for (const pool of plan.pools) savePool(step, pool);
        return plan;
      });
      for (let done = 0; !query.dryRun && done < edits.length; done += SYSTEMS_PER_STEP) {
        await setImmediate();
        await desk.step((step) => applyEdits(step, user, edits.slice(done, done + SYSTEMS_PER_STEP)));
      }
      return report;
    },
  );

  api.route(
    { method: 'get', path: one, summary: 'Show a system', params: byFqdn, reply: System },
    ({ params, caller }) => {
      const [{ fleet }, person] = [leadership.desk.allocator, personOf(caller)];
      return viewOf(lookUp(fleet, person, params.fqdn), person, fleet);
    },
  );

  api.route(
    {
      method: 'patch',
      path: one,
      summary: 'Edit a system',
      description:
        'The body is a JSON Merge Patch: objects are merged, lists are replaced, and null removes a field. A system is never deleted: set its `condition` to `Removed`.',
      params: byFqdn,
      body: Type.Object({}),
      reply: System,
    },
    ({ params, body, caller }) =>
      leadership.desk.step((step) =>
        viewOf(editSystem(step, userOf(caller), params.fqdn, body), userOf(caller), step.fleet),
      ),
  );

  api.route(
    {
      method: 'get',
      path: `${one}/history`,
      summary: "List a system's changes, reservations and lab faults, newest first",
      params: byFqdn,
      query: Closed({
        field: Type.Optional(Type.String({ description: 'Such as `reservation`, `fault` or `condition`.' })),
        ...pageQuery,
      }),
      reply: Page(SystemChange),
    },
    async ({ params, query: { cursor, limit, field }, caller }) => {
      const [{ fleet }, person] = [leadership.desk.allocator, personOf(caller)];
      const system = whole(lookUp(fleet, person, params.fqdn));
      const hidden: string[] = may(person, 'view_power', system, fleet.poolNamed) ? [] : ACCESS_FIELDS;
      const before = readCursor(cursor)?.map(Number)[0];
      const changes = await records.historyOf(system.fqdn, { before, field, limit: limit + 1 });
      return pageOf(
        changes,
        limit,
        ({ sequence }) => [sequence],
        ({ sequence, from, to, ...change }) =>
          hidden.includes(change.field.replace(/\..*/, '')) ? change : { ...change, from, to },
      );
    },
  );

  api.route(
    {
      method: 'get',
      path: `${one}/permissions`,
      summary: 'Say what the caller may do with a system',
      params: byFqdn,
      reply: Type.Object({ permissions: Type.Array(Word(PERMISSIONS)) }),
    },
    ({ params, caller }) => {
      const [{ fleet }, person] = [leadership.desk.allocator, personOf(caller)];
      return {
        permissions: permissionsOf(person, whole(lookUp(fleet, person, params.fqdn)), fleet.poolNamed),
      };
    },
  );

  api.route(
    {
      method: 'get',
      path: `${one}/access`,
      summary: 'Give a lab controller the settings of a system, with its password',
      access: 'admin',
      params: byFqdn,
      reply: AssignedSystem,
    },
    ({ params, caller }) =>
      accessOf(lookUp(leadership.desk.allocator.fleet, personOf(caller), params.fqdn).system),
  );
}
