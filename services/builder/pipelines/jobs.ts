// The jobs that test a pipeline's kernels. Intake itself runs a recipe again when the lab was at fault.
import { Problem } from '../../../libs/errors/index.ts';
import { jobDocument } from '../../../libs/job/index.ts';
import { failedTasks, finalRecipes, MAX_JOB_TRIES, troublesOf } from '../../../libs/stages/job-outcome.ts';
import type { JobView } from '../../../schemas/job.ts';
import type { PipelineBuild } from '../../../schemas/pipeline.ts';
import type { Builder, PipelineRecord } from '../store.ts';
import { earlierJobs, isOver, jobOf, ORIGIN, planOf } from './plan.ts';

const TOKEN_SECONDS = 600;

export interface TestingNews {
  testing: PipelineBuild['testing'];
  spoiled?: string[];
  /** The job that is given up for another. */
  replaced?: number;
}

async function submitJob(
  { peers, tokens }: Builder,
  record: PipelineRecord,
  build: PipelineBuild,
): Promise<TestingNews> {
  const [plan, retry] = [planOf(record), earlierJobs(record, build).length];
  // The job gets the systems that its owner may use, and no others.
  const token = await tokens.sign({ ...plan.owner, origins: [ORIGIN] }, TOKEN_SECONDS);
  try {
    const { id } = await peers.as(token).send<{ id: number }>('POST', '/api/v1/jobs', {
      json: jobDocument(jobOf(record.view, plan, build, retry)),
      headers: { 'idempotency-key': `${build.buildId} ${retry} ${record.view.submittedAt}` },
    });
    return { testing: { status: 'running', jobId: id } };
  } catch (error) {
    if (!(error instanceof Problem) || error.status >= 429) throw error;
    return { testing: { status: 'error', summary: `the job was refused: ${error.message}` } };
  }
}

function newsOfJob(job: JobView, tries: number): TestingNews {
  const troubles = troublesOf(job);
  const again = tries < MAX_JOB_TRIES ? troubles.find(({ worthRetrying }) => worthRetrying) : undefined;
  const spoiled = (
    again ? finalRecipes(job).flatMap(({ tasks }) => tasks) : troubles.flatMap((each) => each.spoiled)
  ).map(({ testId }) => testId);
  if (again)
    return {
      testing: { status: 'waiting', summary: `will be tried again: ${again.reason}` },
      spoiled,
      replaced: job.id,
    };
  const status = troubles[0] ? 'error' : finalRecipes(job).flatMap(failedTasks).length > 0 ? 'fail' : 'pass';
  return { testing: { jobId: job.id, status, summary: troubles[0]?.reason }, spoiled };
}

/** Submits a build's job, or reads its end. Returns nothing if there is no change. */
export async function advanceTesting(
  builder: Builder,
  record: PipelineRecord,
  build: PipelineBuild,
): Promise<TestingNews | undefined> {
  const { status, jobId } = build.testing;
  if (isOver(status) || !isOver(build.status)) return undefined;
  if (build.status !== 'pass') return { testing: { status: 'skip', summary: 'there is no kernel' } };
  if (jobId === undefined) return submitJob(builder, record, build);
  return jobId in record.notes.testsOfJob
    ? newsOfJob(await builder.peers.get(`/api/v1/jobs/${jobId}`), earlierJobs(record, build).length + 1)
    : undefined;
}

export async function cancelJobs(
  { peers }: Builder,
  { view }: PipelineRecord,
  message: string,
): Promise<void> {
  for (const { testing } of view.builds) {
    if (testing.status !== 'running' || testing.jobId === undefined) continue;
    await peers.post(`/api/v1/jobs/${testing.jobId}/cancel`, { message }).catch((error: unknown) => {
      // It has ended by itself.
      if (!(error instanceof Problem) || error.status >= 500) throw error;
    });
  }
}
