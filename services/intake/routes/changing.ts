import type { Principal } from '../../../libs/auth/index.ts';
import { found, Problem } from '../../../libs/errors/index.ts';
import type { Api } from '../../../libs/http/index.ts';
import { MAX_WHITEBOARD_LENGTH } from '../../../libs/job/limits.ts';
import { Comment, Priority } from '../../../schemas/job.ts';
import { Closed, maybe, Type } from '../../../schemas/types.ts';
import { cancel, setPriority, setRetention, waiveResult, waiveSets } from '../actions.ts';
import type { Desk } from '../desk.ts';
import { mayRaisePriority, requireManager } from '../permissions.ts';
import { type Change, changeJob, type Reach } from '../progress/change.ts';
import { removeJob } from '../removal.ts';
import { byId, locate, PARTS, reachOf } from './parts.ts';

export const MAX_COMMENTS = 200;
const MAX_COMMENT_LENGTH = 10_000;
const MAX_MESSAGE_LENGTH = 1000;

const whiteboard = Type.String({ maxLength: MAX_WHITEBOARD_LENGTH });
const setFields = {
  priority: maybe(Priority),
  waived: maybe(Type.Boolean({ description: 'Its failures do not count in reports.' })),
};

export function changingRoutes(api: Api, desk: Desk): void {
  const { settings, db } = desk;
  const manage = async (caller: Principal, reach: Reach, edit: (change: Change) => void): Promise<void> => {
    const done = await changeJob(desk, reach, (change) => {
      requireManager(caller, change.job);
      edit(change);
    });
    found(done || undefined, `job ${reach.jobId}`);
  };
  const editSets = (
    change: Change,
    caller: Principal,
    { priority, waived }: { priority?: Priority; waived?: boolean },
  ): void => {
    if (priority) setPriority(change, priority, mayRaisePriority(caller, settings.priorityGroups));
    if (waived !== undefined) waiveSets(change, waived);
  };
  const patch = { method: 'patch', params: byId } as const;

  api.route(
    {
      ...patch,
      path: '/api/v1/jobs/:id',
      summary: 'Edit a job; `priority` and `waived` apply to all its sets',
      body: Closed({
        whiteboard: maybe(whiteboard),
        retentionTag: maybe(Type.String()),
        product: maybe(Type.String({ maxLength: 255 })),
        ...setFields,
      }),
    },
    ({ params, body, caller }) => {
      const reachesSets = body.priority !== undefined || body.waived !== undefined;
      return manage(
        caller,
        { jobId: params.id, setIds: reachesSets ? 'all' : [], taskIds: 'all' },
        (change) => {
          change.job.whiteboard = body.whiteboard?.trim() ?? change.job.whiteboard;
          if (body.retentionTag !== undefined || body.product !== undefined)
            setRetention(change.job, body, settings.retentionTags);
          editSets(change, caller, body);
        },
      );
    },
  );

  api.route(
    {
      ...patch,
      path: '/api/v1/recipesets/:id',
      summary: 'Change a recipe set’s priority, or waive it',
      body: Closed(setFields),
    },
    async ({ params, body, caller }) =>
      manage(caller, reachOf(await locate(desk, 'recipesets', params.id)), (change) =>
        editSets(change, caller, body),
      ),
  );

  api.route(
    {
      ...patch,
      path: '/api/v1/recipes/:id',
      summary: 'Edit a recipe’s whiteboard',
      body: Closed({ whiteboard }),
    },
    async ({ params, body, caller }) => {
      requireManager(caller, await db.job((await locate(desk, 'recipes', params.id)).jobId));
      await db.recipes.updateOne({ _id: params.id }, { $set: { 'spec.whiteboard': body.whiteboard } });
    },
  );

  api.route(
    {
      ...patch,
      path: '/api/v1/results/:id',
      summary: 'Waive one result',
      body: Closed({ waived: Type.Boolean() }),
    },
    async ({ params, body, caller }) =>
      manage(caller, reachOf(await locate(desk, 'results', params.id)), (change) =>
        waiveResult(change, params.id, body.waived),
      ),
  );

  for (const part of ['jobs', 'recipesets'] as const) {
    api.route(
      {
        method: 'post',
        path: `/api/v1/${part}/:id/cancel`,
        summary: `Cancel what is left of a ${PARTS[part]}`,
        params: byId,
        body: Closed({ message: maybe(Type.String({ maxLength: MAX_MESSAGE_LENGTH })) }),
      },
      async ({ params, body, caller }) =>
        manage(caller, reachOf(await locate(desk, part, params.id)), (change) =>
          cancel(change, caller, body.message),
        ),
    );
  }

  api.route(
    {
      method: 'delete',
      path: '/api/v1/jobs/:id',
      summary: 'Delete a finished job; its KCIDB data stays',
      params: byId,
    },
    async ({ params, caller }) => {
      const job = await db.job(params.id);
      requireManager(caller, job);
      if (!job.finishedAt) throw new Problem(409, `Job ${job._id} has not finished. Cancel it first.`);
      await removeJob(desk, job._id);
    },
  );

  for (const part of ['recipesets', 'tasks', 'results'] as const) {
    api.route(
      {
        method: 'post',
        path: `/api/v1/${part}/:id/comments`,
        summary: `Comment on a ${PARTS[part]}`,
        params: byId,
        body: Closed({ text: Type.String({ pattern: '\\S', maxLength: MAX_COMMENT_LENGTH }) }),
        reply: Comment,
        status: 201,
      },
      async ({ params, body, caller }) => {
        const { taskId } = await locate(desk, part, params.id);
        const comment = { user: caller.user, text: body.text, createdAt: new Date().toISOString() };
        const withRoom = { _id: taskId ?? params.id, [`comments.${MAX_COMMENTS - 1}`]: { $exists: false } };
        const resultId = part === 'results' ? params.id : undefined;
        const { matchedCount } =
          taskId === undefined
            ? await db.sets.updateOne(withRoom, { $push: { comments: comment } })
            : await db.tasks.updateOne(withRoom, { $push: { comments: { ...comment, resultId } } });
        if (matchedCount === 0)
          throw new Problem(
            409,
            `A recipe set, or a task with its results, takes at most ${MAX_COMMENTS} comments.`,
          );
        return comment;
      },
    );
  }
}
