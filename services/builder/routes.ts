import { hasScope } from '../../libs/auth/index.ts';
import { Problem } from '../../libs/errors/index.ts';
import { pageOf, readCursor } from '../../libs/http/paging.ts';
import { Page, pageQuery } from '../../schemas/page.ts';
import { Bisection, BisectionRequest, Pipeline, PipelineRequest, Watch } from '../../schemas/pipeline.ts';
import type { Principal } from '../../schemas/principal.ts';
import { Closed, Type } from '../../schemas/types.ts';
import { loadBisection, prepareBisection } from './bisections/records.ts';
import { createOnce } from './idempotency.ts';
import { cancelPipeline, loadPipeline } from './pipelines/records.ts';
import { preparePipeline } from './pipelines/requests.ts';
import type { Builder } from './store.ts';
import { listWatches } from './watches.ts';

const MAX_REQUEST_BYTES = 64 * 1024 * 1024;
const REPEATS = 'With an `Idempotency-Key` header, a repeat returns the same id.';

const params = Type.Object({ id: Type.Integer({ minimum: 1 }) });
const Created = Type.Object({ id: Type.Integer() });

/** Newest first. Each filter is a field of the view. */
function selection(cursor: string | undefined, filters: Record<string, unknown>): Record<string, unknown> {
  const [before] = readCursor(cursor) ?? [];
  const fields = Object.entries(filters).map(([name, value]): [string, unknown] => [`view.${name}`, value]);
  return {
    ...Object.fromEntries(fields),
    ...(before !== undefined && { _id: { $lt: Number(before) || 0 } }),
  };
}

function checkCancel(caller: Principal, { submitter, status }: Pipeline | Bisection): void {
  if (caller.user !== submitter.name && !hasScope(caller, 'admin'))
    throw new Problem(403, `Only ${submitter.name} and admins may cancel it.`);
  if (status === 'finished') throw new Problem(409, 'It has finished already.');
}

function pipelineRoutes(builder: Builder): void {
  const { api, pipelines, store, steps } = builder;
  const path = '/api/v1/pipelines';
  api.route(
    {
      method: 'post',
      path,
      summary: 'Test a tree, patches or a built kernel',
      description: REPEATS,
      body: PipelineRequest,
      limit: MAX_REQUEST_BYTES,
      reply: Created,
      status: 201,
    },
    (call) => createOnce(builder, call, () => preparePipeline(builder, call.body, call.caller)),
  );

  const filters = Type.Partial(Type.Pick(Pipeline, ['tree', 'purpose', 'parent', 'status', 'result']));
  api.route(
    {
      method: 'get',
      path,
      summary: 'List pipelines, newest first',
      query: Closed({ ...filters.properties, ...pageQuery }),
      reply: Page(Pipeline),
    },
    async ({ query: { cursor, limit, ...wanted } }) => {
      const rows = await pipelines
        .find(selection(cursor, wanted), { view: 1 })
        .sort({ _id: -1 })
        .limit(limit + 1)
        .lean();
      return pageOf(
        rows,
        limit,
        ({ _id }) => [_id],
        ({ view }) => view,
      );
    },
  );

  api.route(
    { method: 'get', path: `${path}/:id`, summary: 'Read a pipeline', params, reply: Pipeline },
    async ({ params: { id } }) => (await loadPipeline(builder, id)).view,
  );

  api.route(
    { method: 'post', path: `${path}/:id/cancel`, summary: 'Cancel a pipeline', params, status: 202 },
    async ({ params: { id }, caller }) => {
      checkCancel(caller, (await loadPipeline(builder, id)).view);
      await store.transact(() => cancelPipeline(builder, id, caller.user));
      steps.look();
    },
  );
}

function bisectionRoutes(builder: Builder): void {
  const { api, bisections, store, steps } = builder;
  const path = '/api/v1/bisections';
  api.route(
    {
      method: 'post',
      path,
      summary: 'Find the commit that broke a build or a test',
      description: REPEATS,
      body: BisectionRequest,
      reply: Created,
      status: 201,
    },
    (call) => createOnce(builder, call, () => prepareBisection(builder, call.body, call.caller)),
  );

  const filters = Type.Partial(Type.Pick(Bisection, ['tree', 'status', 'result']));
  api.route(
    {
      method: 'get',
      path,
      summary: 'List bisections, newest first',
      query: Closed({ ...filters.properties, ...pageQuery }),
      reply: Page(Bisection),
    },
    async ({ query: { cursor, limit, ...wanted } }) => {
      const rows = await bisections
        .find(selection(cursor, wanted), { view: 1 })
        .sort({ _id: -1 })
        .limit(limit + 1)
        .lean();
      return pageOf(
        rows,
        limit,
        ({ _id }) => [_id],
        ({ view }) => view,
      );
    },
  );

  api.route(
    { method: 'get', path: `${path}/:id`, summary: 'Read a bisection', params, reply: Bisection },
    async ({ params: { id } }) => (await loadBisection(builder, id)).view,
  );

  api.route(
    { method: 'post', path: `${path}/:id/cancel`, summary: 'Cancel a bisection', params, status: 202 },
    async ({ params: { id }, caller }) => {
      checkCancel(caller, (await loadBisection(builder, id)).view);
      await store.transact(async () => {
        await bisections.updateOne({ _id: id }, { cancelledBy: caller.user });
        await steps.wake({ kind: 'bisection', subject: id });
      });
      steps.look();
    },
  );
}

export function addRoutes(builder: Builder): void {
  pipelineRoutes(builder);
  bisectionRoutes(builder);
  builder.api.route(
    { method: 'get', path: '/api/v1/watches', summary: 'List the watched branches', reply: Page(Watch) },
    async () => ({
      items: await listWatches(builder),
      next: null,
    }),
  );
}
