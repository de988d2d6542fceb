import type { mongo } from 'mongoose';
import type { Api } from '../../../libs/http/index.ts';
import { pageOf, readCursor } from '../../../libs/http/paging.ts';
import { JobSummary, RecipeView, Result, Status } from '../../../schemas/job.ts';
import { Page, pageQuery } from '../../../schemas/page.ts';
import { Closed, maybe, type Static, Time, Type } from '../../../schemas/types.ts';
import type { Desk } from '../desk.ts';
import { shownTo } from '../permissions.ts';
import { jobSummary, recipeView } from '../views.ts';

const Text = Type.String({ maxLength: 1000, pattern: '^[^\\u0000]*$' });
const Texts = maybe(Type.Array(Text, { description: 'Any of these.' }));

const JobQuery = Closed({
  owner: Texts,
  group: Texts,
  status: maybe(Type.Array(Status)),
  result: maybe(Type.Array(Result)),
  finished: maybe(Type.Boolean()),
  finished_before: maybe(Time),
  whiteboard: maybe({ ...Text, description: 'A part of it, in any letter case.' }),
  retention_tag: Texts,
  product: Texts,
  family: Texts,
  checkout_id: Texts,
  min_id: maybe(Type.Integer()),
  max_id: maybe(Type.Integer()),
  ...pageQuery,
});

function below(cursor: string | undefined): number {
  return Number(readCursor(cursor)?.[0] ?? Infinity);
}

function jobFilter(query: Static<typeof JobQuery>): mongo.Document {
  const { finished, finished_before: before, whiteboard, min_id: least = 0, max_id: most = Infinity } = query;
  const oneOf = {
    'owner.name': query.owner,
    group: query.group,
    status: query.status,
    result: query.result,
    retentionTag: query.retention_tag?.map((tag) => tag.toLowerCase()),
    product: query.product,
    families: query.family,
    checkoutId: query.checkout_id,
  };
  return {
    $and: [
      { _id: { $gte: least, $lte: Math.min(most, below(query.cursor) - 1) }, deleted: { $exists: false } },
      ...Object.entries(oneOf).flatMap(([field, values]) => (values ? [{ [field]: { $in: values } }] : [])),
      finished === undefined ? {} : { finishedAt: { $exists: finished } },
      before === undefined ? {} : { finishedAt: { $lt: new Date(before).toISOString() } },
      whiteboard
        ? { whiteboard: { $regex: whiteboard.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), $options: 'i' } }
        : {},
    ],
  };
}

export function listingRoutes(api: Api, { db }: Desk): void {
  api.route(
    {
      method: 'get',
      path: '/api/v1/jobs',
      summary: 'List jobs, newest first',
      query: JobQuery,
      reply: Page(JobSummary),
    },
    async ({ query, caller }) => {
      const jobs = await db.jobs
        .find(jobFilter(query), { sort: { _id: -1 }, limit: query.limit + 1, projection: { extraXml: 0 } })
        .toArray();
      return pageOf(
        jobs,
        query.limit,
        ({ _id }) => [_id],
        (job) => jobSummary(shownTo(caller, job)),
      );
    },
  );

  api.route(
    {
      method: 'get',
      path: '/api/v1/recipes',
      summary: 'List the recipes of a system, newest first and without their tasks',
      query: Closed({ system: Text, ...pageQuery }),
      reply: Page(RecipeView),
    },
    async ({ query: { system, cursor, limit } }) => {
      const filter = { 'placement.system': system.toLowerCase(), _id: { $lt: below(cursor) } };
      const recipes = await db.recipes.find(filter, { sort: { _id: -1 }, limit: limit + 1 }).toArray();
      return pageOf(
        recipes,
        limit,
        ({ _id }) => [_id],
        (recipe) => recipeView(recipe, []),
      );
    },
  );
}
