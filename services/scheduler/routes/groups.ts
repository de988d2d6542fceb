// Pools and labs: the two ways in which systems are grouped.
import { found, Problem } from '../../../libs/errors/index.ts';
import { pageOf, readCursor } from '../../../libs/http/paging.ts';
import type { Context } from '../../../libs/service/index.ts';
import { checker } from '../../../libs/validation/index.ts';
import { Page, pageQuery } from '../../../schemas/page.ts';
import { type Lab, LabView, type Pool, PoolSpec, PoolView } from '../../../schemas/system.ts';
import { Closed, Type } from '../../../schemas/types.ts';
import { mergePatch } from '../inventory/differences.ts';
import { saveLab } from '../inventory/labs.ts';
import type { Person } from '../inventory/permissions.ts';
import { changedPool, deletePool, membersOf, savePool } from '../inventory/pools.ts';
import type { User } from '../inventory/systems.ts';
import { canSee, countSystems } from '../inventory/views.ts';
import type { Leadership } from '../leadership.ts';
import type { Fleet } from '../queue/fleet.ts';
import type { Step } from '../step.ts';
import { personOf, userOf } from './caller.ts';

const byName = Type.Object({ name: Type.String() });
const paging = Closed(pageQuery);
const checkPool = checker(PoolSpec);

function pageByName<Row extends { name: string }, Item>(
  rows: Iterable<Row>,
  query: { cursor?: string; limit: number },
  view: (row: Row) => Item,
): Page<Item> {
  const [after = ''] = readCursor(query.cursor) ?? [];
  const rest = [...rows]
    .filter(({ name }) => name > String(after))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
  return pageOf(rest, query.limit, ({ name }) => [name], view);
}

function poolView(fleet: Fleet, person: Person, pool: Pool): PoolView {
  return {
    ...pool,
    counts: countSystems(membersOf(fleet, pool).filter((machine) => canSee(person, machine, fleet))),
  };
}

function labView(fleet: Fleet, person: Person, lab: Lab): LabView {
  const machines = fleet.machines.filter(
    (machine) => machine.system.lab === lab.name && canSee(person, machine, fleet),
  );
  return { ...lab, counts: countSystems(machines) };
}

function putPool(step: Step, user: User, spec: PoolSpec): PoolView {
  const pool = changedPool(step.fleet, user, spec);
  if (pool) savePool(step, pool);
  return poolView(step.fleet, user, found(step.fleet.poolNamed(spec.name), `pool ${spec.name}`));
}

export function addPoolRoutes({ api }: Context, leadership: Leadership): void {
  const path = '/api/v1/pools';
  const one = `${path}/:name`;

  api.route(
    { method: 'get', path, summary: 'List the pools', query: paging, reply: Page(PoolView) },
    ({ query, caller }) => {
      const { fleet } = leadership.desk.allocator;
      return pageByName(fleet.pools.values(), query, (pool) => poolView(fleet, personOf(caller), pool));
    },
  );

  api.route(
    { method: 'post', path, summary: 'Add a pool', body: PoolSpec, reply: PoolView, status: 201 },
    ({ body, caller }) =>
      leadership.desk.step((step) => {
        if (step.fleet.poolNamed(body.name)) throw new Problem(409, `The pool ${body.name} exists already.`);
        return putPool(step, userOf(caller), body);
      }),
  );

  api.route(
    { method: 'get', path: one, summary: 'Show a pool', params: byName, reply: PoolView },
    ({ params, caller }) => {
      const { fleet } = leadership.desk.allocator;
      return poolView(fleet, personOf(caller), found(fleet.poolNamed(params.name), `pool ${params.name}`));
    },
  );

  api.route(
    {
      method: 'patch',
      path: one,
      summary: 'Edit a pool',
      params: byName,
      body: Closed(
        {
          description: Type.Optional(Type.Unknown()),
          owner: Type.Optional(Type.Unknown()),
          policy: Type.Optional(Type.Unknown()),
        },
        { description: 'A JSON Merge Patch of the pool.' },
      ),
      reply: PoolView,
    },
    ({ params, body, caller }) =>
      leadership.desk.step((step) => {
        const pool = found(step.fleet.poolNamed(params.name), `pool ${params.name}`);
        return putPool(step, userOf(caller), checkPool(mergePatch(pool, body)));
      }),
  );

  api.route(
    {
      method: 'delete',
      path: one,
      summary: 'Delete a pool',
      description: 'Systems that used its policy go back to their own.',
      params: byName,
    },
    ({ params, caller }) => leadership.desk.step((step) => deletePool(step, userOf(caller), params.name)),
  );
}

export function addLabRoutes({ api }: Context, leadership: Leadership): void {
  const path = '/api/v1/labs';

  api.route(
    {
      method: 'get',
      path,
      summary: 'List the labs whose controllers have started',
      query: paging,
      reply: Page(LabView),
    },
    ({ query, caller }) => {
      const { fleet } = leadership.desk.allocator;
      return pageByName(fleet.labs.values(), query, (lab) => labView(fleet, personOf(caller), lab));
    },
  );

  api.route(
    {
      method: 'patch',
      path: `${path}/:name`,
      summary: 'Disable or enable a lab',
      access: 'admin',
      params: byName,
      body: Closed({ disabled: Type.Boolean() }),
      reply: LabView,
    },
    ({ params, body, caller }) =>
      leadership.desk.step((step) => {
        const lab = { ...found(step.fleet.labs.get(params.name), `lab ${params.name}`), ...body };
        saveLab(step, lab);
        return labView(step.fleet, personOf(caller), lab);
      }),
  );
}
