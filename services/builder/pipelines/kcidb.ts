// A pipeline as KCIDB objects. A status is sent only when it is final, since KCIDB cannot take one back.
import { basename } from 'node:path';
import { recipesOf } from '../../../libs/stages/test-job.ts';
import type { Transaction } from '../../../libs/store/index.ts';
import {
  type Build,
  type Checkout,
  KCIDB_VERSION,
  type KcidbDocument,
  type Test,
} from '../../../schemas/kcidb/index.ts';
import type { Pipeline, PipelineBuild } from '../../../schemas/pipeline.ts';
import type { PipelinePlan, PipelineRecord } from '../store.ts';
import { checkoutIdOf, jobOf, ORIGIN } from './plan.ts';

const BUILD_STATUSES = {
  waiting: undefined,
  running: undefined,
  pass: 'PASS',
  fail: 'FAIL',
  error: 'ERROR',
  skip: 'SKIP',
} as const;
/** KCIDB wants a Message-ID in the form of an address, which not every mail program keeps to. */
const ADDRESS =
  /^[\w!#$%&'*+/=?^`{|}~-]+(\.[\w!#$%&'*+/=?^`{|}~-]+)*@([a-z0-9]([a-z0-9-]*[a-z0-9])?\.)+[a-z0-9]([a-z0-9-]*[a-z0-9])?$/i;

export function submit(
  { emit }: Transaction,
  { _id }: PipelineRecord,
  objects: Omit<KcidbDocument, 'version'>,
): void {
  // A round through JSON drops the fields that are undefined; KCIDB text may hold no NUL.
  const clean = JSON.stringify(objects, (_, value: unknown) =>
    typeof value === 'string' ? value.replaceAll('\0', '') : value,
  );
  emit('builder.kcidb.submitted', checkoutIdOf(_id), {
    document: { version: KCIDB_VERSION, ...(JSON.parse(clean) as object) },
  });
}

function files(urls: (string | undefined)[]): Checkout['patchset_files'] {
  const listed = urls.flatMap((url) =>
    url === undefined
      ? []
      : {
          name: basename(new URL(url).pathname) || 'kernel',
          url: encodeURI(url).replace(/%25([0-9a-f]{2})/gi, '%$1'),
        },
  );
  return listed.length > 0 ? listed : undefined;
}

export function checkoutOf(
  { view, notes }: PipelineRecord,
  expected?: { builds: number; tests: number },
): Checkout {
  const { id, purpose, repo, ref, merge, messageId, basePipeline } = view;
  // Reruns and the steps of a bisection come out of order, so they are no part of a branch's history.
  const onBranch = view.parent === undefined && !/^([0-9a-f]{7,40}|HEAD)$|[~^]/.test(ref);
  const baseCheckoutId = basePipeline === undefined ? undefined : checkoutIdOf(basePipeline);
  return {
    id: view.checkoutId,
    origin: ORIGIN,
    tree_name: view.tree,
    git_repository_url: /^https:\/\/[\w.:~/+@-]+$/.test(repo) ? repo : undefined,
    git_repository_branch: onBranch ? ref.replace(/^refs\/heads\//, '') : undefined,
    git_repository_branch_tip: purpose === 'watch' ? true : undefined,
    git_commit_hash: view.commit?.hash,
    patchset_hash: notes.patchsetHash,
    patchset_files: files(view.patches.map(({ url }) => url)),
    message_id: messageId !== undefined && ADDRESS.test(messageId) ? messageId : undefined,
    comment: view.subject ?? view.commit?.subject,
    start_time: view.submittedAt,
    valid: merge.status === 'pass' || merge.status === 'fail' ? merge.status === 'pass' : undefined,
    log_excerpt: merge.status === 'fail' ? `${merge.summary ?? ''}\n\n${merge.excerpt ?? ''}` : undefined,
    origin_builds_finish_time: notes.buildsFinishedAt,
    origin_tests_finish_time: view.finishedAt,
    misc: { retort: { pipeline: { id, purpose }, baseCheckoutId, expected } },
  };
}

export function buildOf(
  { checkoutId }: Pipeline,
  plan: PipelinePlan,
  build: PipelineBuild,
  more: Partial<Build> = {},
): Build {
  const { name, status, kernel } = build;
  return {
    id: build.buildId,
    origin: ORIGIN,
    checkout_id: checkoutId,
    architecture: build.arch,
    // Two builds may share a configuration's name, and differ in their fragments.
    config_name: name,
    comment: plan.kernel
      ? 'Built before this pipeline'
      : `${name}: ${plan.tree.builds[name]?.configName ?? ''}`,
    status: BUILD_STATUSES[status],
    log_url: build.logUrl,
    log_excerpt: status === 'error' ? build.summary?.slice(0, 4000) : build.excerpt,
    output_files: files([kernel?.url, kernel?.package, kernel?.initrd]),
    misc: status === 'error' ? { retort: { labFault: build.summary } } : undefined,
    ...more,
  };
}

/** Without a status they are plans, which the results of the job fill in. */
export function plannedTests(
  pipeline: Pipeline,
  plan: PipelinePlan,
  build: PipelineBuild,
  more: Partial<Test> = {},
): Test[] {
  if (build.tests.length === 0) return [];
  return recipesOf(jobOf(pipeline, plan, build))
    .flatMap(({ tasks }) => tasks)
    .map(({ kcidb, path }) => {
      const reason = build.tests.find(({ name }) => name === path)?.reason;
      return {
        id: kcidb?.testId ?? '',
        origin: ORIGIN,
        build_id: build.buildId,
        path,
        comment: reason && `Chosen because ${reason}`,
        ...more,
      };
    });
}
