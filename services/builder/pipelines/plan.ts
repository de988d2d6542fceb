// From a pipeline's plan to its builds and jobs.
import { chooseTests } from '../../../libs/stages/selection.ts';
import { recipesOf, testJob } from '../../../libs/stages/test-job.ts';
import type { Job } from '../../../schemas/job.ts';
import type { Pipeline, PipelineBuild, StageStatus } from '../../../schemas/pipeline.ts';
import type { PipelinePlan, PipelineRecord } from '../store.ts';

export const ORIGIN = 'retort';
const NOT_BUILT = 'http://example.org/not-built-yet';

export const checkoutIdOf = (id: number): string => `${ORIGIN}:pipeline-${id}`;
export const pipelineOfCheckout = (checkoutId: string): number =>
  Number(/^retort:pipeline-(\d{1,15})$/.exec(checkoutId)?.[1] ?? 0);
export const planOf = ({ plan }: PipelineRecord): PipelinePlan => JSON.parse(plan) as PipelinePlan;
export const isOver = (status: StageStatus): boolean => status !== 'waiting' && status !== 'running';

export function buildNamed({ builds }: Pipeline, name?: string): PipelineBuild {
  const build = builds.find((each) => each.name === name);
  if (!build) throw new Error(`the pipeline has no build "${String(name)}"`);
  return build;
}

export function earlierJobs({ notes }: PipelineRecord, { name }: PipelineBuild): number[] {
  return notes.replaced.filter(({ build }) => build === name).map(({ jobId }) => jobId);
}

/** `files` are those that the patches touch. */
export function plannedBuilds(id: number, plan: PipelinePlan, files?: string[]): PipelineBuild[] {
  const wanted = Object.entries(plan.tree.builds).filter(([name]) => plan.builds.includes(name));
  return wanted.map(([name, { arch, buildOnly }]) => {
    const tested = !buildOnly && !plan.buildOnly;
    const tests = (): PipelineBuild['tests'] =>
      plan.tree.template === undefined
        ? chooseTests(plan.tree.tests, { build: name, files, asked: plan.tests })
        : [{ name: 'job template', chosen: true, reason: 'the tree has its own' }];
    return {
      name,
      arch,
      buildId: `${checkoutIdOf(id)}-${name}`,
      status: 'waiting',
      tests: tested ? tests() : [],
      testing: tested ? { status: 'waiting' } : { status: 'skip', summary: 'this kernel is only built' },
    };
  });
}

/** The job of one build. Its tasks have the same KCIDB ids before the kernel exists as after. */
export function jobOf(pipeline: Pipeline, plan: PipelinePlan, build: PipelineBuild, retry = 0): Job {
  const whiteboard = `Pipeline ${pipeline.id}, ${pipeline.tree} ${build.name}: ${pipeline.subject ?? pipeline.ref}`;
  const subject = {
    ...build,
    kernel:
      build.kernel ??
      (plan.kernel ? { package: plan.kernel.package, url: NOT_BUILT } : { package: NOT_BUILT }),
    whiteboard,
  };
  const chosen = build.tests.filter((test) => test.chosen).map(({ name }) => name);
  const job = testJob(plan.tree, subject, { chosen, paths: plan.paths });
  let tasks = 0;
  for (const recipe of recipesOf(job)) {
    recipe.kcidb = { buildId: build.buildId };
    for (const task of recipe.tasks) task.kcidb = { testId: `${build.buildId}:${retry}.${++tasks}` };
  }
  return { ...job, kcidb: { checkoutId: pipeline.checkoutId } };
}

/** The part of a plan that runs only the tests with these KCIDB paths. */
export function testsFor(paths: string[]): Pick<PipelinePlan, 'tests' | 'paths' | 'buildOnly'> {
  const tests = [...new Set(paths.map((path) => path.split('.')[0] ?? ''))];
  return { tests, paths, buildOnly: paths.length === 0 };
}
