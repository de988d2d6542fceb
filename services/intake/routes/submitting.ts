import type { Request } from 'express';
import type { Api } from '../../../libs/http/index.ts';
import { MAX_JOB_BYTES, readJob } from '../../../libs/job/index.ts';
import { Order, Submitted } from '../../../schemas/job.ts';
import { Type } from '../../../schemas/types.ts';
import type { Desk } from '../desk.ts';
import { earlierSubmission, previewJob, receiptOf, submitJob } from '../submit/index.ts';
import { cloneOf } from '../views.ts';
import { byId, locate, PARTS, reachOf, read } from './parts.ts';

const query = Type.Object({
  ignore_missing_tasks: Type.Boolean({
    default: false,
    description: 'Leave out tasks that are not in the library.',
  }),
});
const takesJob = {
  method: 'post',
  query,
  bytes: ['application/xml', 'application/yaml', 'application/json'],
  limit: MAX_JOB_BYTES,
} as const;

function charsetOf(request: Request): string | undefined {
  return /;\s*charset="?([\w-]+)/i.exec(request.get('content-type') ?? '')?.[1];
}

export function submittingRoutes(api: Api, desk: Desk): void {
  api.route(
    {
      ...takesJob,
      path: '/api/v1/jobs',
      summary: 'Submit a job',
      description:
        'Beaker job XML, YAML or JSON; the content tells which. With an `Idempotency-Key` header, a repeat gives the same job.',
      reply: Submitted,
      status: 201,
    },
    async ({ body, caller, query: { ignore_missing_tasks: ignoreMissingTasks }, request, response }) => {
      const receipt = receiptOf(caller, request.get('idempotency-key'), body);
      const submitted =
        (await earlierSubmission(desk, receipt)) ??
        (await submitJob(
          desk,
          { read: readJob(body, charsetOf(request)), caller, ignoreMissingTasks },
          receipt,
        ));
      response.location(`/api/v1/jobs/${submitted.id}`);
      return submitted;
    },
  );

  api.route(
    {
      ...takesJob,
      path: '/api/v1/jobs/preview',
      summary: 'Check a job against the libraries, and store nothing',
      access: 'user',
      reply: Type.Object({ recipeSets: Type.Array(Order), warnings: Submitted.properties.warnings }),
    },
    ({ body, caller, query: { ignore_missing_tasks: ignoreMissingTasks }, request }) =>
      previewJob(desk, { read: readJob(body, charsetOf(request)), caller, ignoreMissingTasks }),
  );

  for (const part of ['jobs', 'recipesets'] as const) {
    api.route(
      {
        method: 'post',
        path: `/api/v1/${part}/:id/clone`,
        summary: `Submit a ${PARTS[part]} again, as a job of your own`,
        params: byId,
        query,
        reply: Submitted,
        status: 201,
      },
      async ({ params, caller, query: { ignore_missing_tasks: ignoreMissingTasks }, request }) => {
        const receipt = receiptOf(caller, request.get('idempotency-key'), request.path);
        const earlier = await earlierSubmission(desk, receipt);
        if (earlier) return earlier;
        const { job, sets } = await read(desk, reachOf(await locate(desk, part, params.id)));
        const clone = cloneOf(job, sets);
        if (clone.group !== undefined && !caller.groups.includes(clone.group)) clone.group = undefined;
        return submitJob(
          desk,
          { read: { job: clone, warnings: [], placeOf: () => () => ({}) }, caller, ignoreMissingTasks },
          receipt,
        );
      },
    );
  }
}
