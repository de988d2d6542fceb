// Each run of a bisection is a pipeline of one build and one test. A turn reads the last, and starts the next.
import { InputError } from '../../../libs/errors/index.ts';
import type { Git } from '../../../libs/git/index.ts';
import { Mirror } from '../../../libs/git/mirror.ts';
import { isWithin } from '../../../libs/stages/test-job.ts';
import type { Bisection, BisectionStep } from '../../../schemas/pipeline.ts';
import { nameOf } from '../pipelines/blame.ts';
import { testsFor } from '../pipelines/plan.ts';
import { cancelPipeline, createPipeline, loadPipeline, showingsIn } from '../pipelines/records.ts';
import type { Handler, Next, Turn } from '../steps.ts';
import type { BisectionPlan, BisectionRecord, Builder, PipelineRecord } from '../store.ts';
import { loadBisection } from './records.ts';
import { bounds, type Move, nextMove, type Search } from './search.ts';

const IDLE_MS = 60_000;
const MAX_SUSPECTS = 50;
/** Tests waver far more often than builds. */
const REPEATS = { build: 1, test: 2 };

type Ending = Pick<Bisection, 'result' | 'summary'> & Partial<Bisection>;

async function rangeOf(
  mirror: Mirror,
  view: Bisection,
  seen: boolean,
): Promise<NonNullable<BisectionRecord['range']>> {
  const [bad, given] = [await mirror.fetch(view.bad), await mirror.fetch(view.good)];
  // If the branch was rebased, the search starts where the two histories part.
  const good = (await mirror.git.attempt(['merge-base', given, bad])).stdout.toString().trim();
  if (good === '') throw new InputError('the two commits have no history in common');
  if (good === bad) throw new InputError('the bad commit must come after the good one');
  return { good, bad, goodSeen: seen && good === given };
}

async function outcomeIn(
  builder: Builder,
  run: PipelineRecord,
  { build, test }: Bisection,
): Promise<Pick<BisectionStep, 'outcome' | 'note'>> {
  const showing = await showingsIn(builder, run)(build, test);
  if (showing === 'absent') return { outcome: 'good', note: 'the test does not exist there, or is skipped' };
  if (showing !== 'unknown') return { outcome: showing === 'passes' ? 'good' : 'bad' };
  const [stage] = run.view.builds;
  return {
    outcome: 'skip',
    note: stage?.status === 'fail' ? `it does not build: ${stage.summary ?? ''}` : run.view.summary,
  };
}

async function moveIn(git: Git, search: Search): Promise<Move> {
  const { bad, goods } = bounds(search);
  const range = [bad, '--not', ...goods];
  // With nothing in the range, --bisect-all fails.
  const left =
    (await git.text(['rev-list', '-1', ...range])) &&
    (await git.text(['rev-list', '--bisect-all', ...range]));
  const hashes = (text: string): string[] => text.match(/^[0-9a-f]{40}/gm) ?? [];
  return nextMove(search, hashes(left), hashes(await git.text(['rev-parse', `${bad}^@`])));
}

async function endingOf(
  builder: Builder,
  git: Git,
  view: Bisection,
  move: Exclude<Move, { test: string }>,
): Promise<Ending> {
  const what = nameOf({ build: view.build, path: view.test });
  const { result } = move;
  if (result === 'ambiguous') {
    const suspects = [];
    for (const hash of move.suspects.slice(0, MAX_SUSPECTS)) suspects.push(await git.describe(hash));
    const count = move.suspects.length;
    const summary =
      count === 1
        ? `One commit is left that may break ${what}, but that could not be confirmed.`
        : `One of ${count} commits breaks ${what}; commits that cannot be tested hide which.`;
    return { result, summary, suspects };
  }

  const commit = await git.describe(move.commit);
  const named = `${commit.hash.slice(0, 12)} ("${commit.subject}")`;
  const own = view.steps.filter((step) => step.commit.hash === commit.hash);
  if ('why' in move)
    return {
      result,
      summary: `No result: ${what} ${move.why} ${named}${own.at(-1)?.note ? `: ${own.at(-1)?.note ?? ''}` : '.'}`,
    };
  if (result === 'unstable')
    return {
      result,
      summary: `No commit is blamed: ${what} is unstable. It both passed and failed on ${named}.`,
    };
  const { failures } = (
    await loadPipeline(builder, own.findLast(({ outcome }) => outcome === 'bad')?.pipeline ?? 0)
  ).view;
  const { excerpt, logUrl } =
    failures.find(({ path }) => view.test === undefined || isWithin(path ?? '', view.test)) ?? {};
  return { result, summary: `Commit ${named} breaks ${what}.`, culprit: commit, excerpt, logUrl };
}

function end(
  builder: Builder,
  { finish }: Turn,
  { view, cancelledBy }: BisectionRecord,
  ending: Ending,
): Promise<'finished'> {
  const ended: Bisection = { ...view, ...ending, status: 'finished', finishedAt: new Date().toISOString() };
  return finish(async ({ emit }) => {
    const last = view.steps.at(-1);
    if (last) await cancelPipeline(builder, last.pipeline, cancelledBy ?? 'the builder');
    await builder.bisections.updateOne({ _id: view.id }, { view: ended });
    emit('builder.bisection.finished', view.id, ended);
  });
}

async function startRun(
  builder: Builder,
  { save }: Turn,
  { view, range }: BisectionRecord,
  { tree, owner }: BisectionPlan,
  step: BisectionStep,
): Promise<void> {
  const { commit, pipeline: id } = step;
  // To run a test again, the kernel need not be built again.
  const before =
    view.test === undefined ? undefined : view.steps.findLast((each) => each.commit.hash === commit.hash);
  const built = before && (await loadPipeline(builder, before.pipeline)).view.builds[0];
  const kernel = built?.kernel && { ...built.kernel, release: built.release, offline: built.offline };
  await save(async (transaction) => {
    await createPipeline(
      builder,
      transaction,
      { id, purpose: 'bisection', parent: view.id, tree: view.tree, ref: commit.hash, commit, cc: [] },
      {
        tree,
        owner,
        changes: [],
        builds: [view.build],
        kernel,
        ...testsFor([view.test ?? []].flat()),
        parentStep: { kind: 'bisection', subject: view.id },
      },
    );
    await builder.bisections.updateOne(
      { _id: view.id },
      { range, view: { ...view, steps: [...view.steps, step] } },
    );
  });
}

async function run(builder: Builder, turn: Turn): Promise<Next> {
  const record = await loadBisection(builder, turn.subject);
  const { view, cancelledBy } = record;
  if (cancelledBy !== undefined)
    return end(builder, turn, record, { result: 'cancelled', summary: `Cancelled by ${cancelledBy}.` });
  const last = view.steps.at(-1);
  if (last) {
    const pipeline = await loadPipeline(builder, last.pipeline);
    if (pipeline.view.status !== 'finished') return IDLE_MS;
    Object.assign(last, await outcomeIn(builder, pipeline, view));
  }

  const plan = JSON.parse(record.plan) as BisectionPlan;
  const mirror = new Mirror(builder.cacheDir, plan.tree.repo, turn.signal);
  const range = (record.range ??= await rangeOf(mirror, view, plan.seen));
  // The turns before may have been another builder's.
  await mirror.fetch(range.bad);
  const runs = view.steps.map(({ commit, outcome }) => ({ commit: commit.hash, outcome }));
  const move = await moveIn(mirror.git, {
    ...range,
    badSeen: plan.seen,
    repeats: REPEATS[view.test === undefined ? 'build' : 'test'],
    runs,
  });
  if (!('test' in move)) return end(builder, turn, record, await endingOf(builder, mirror.git, view, move));

  await startRun(builder, turn, record, plan, {
    commit: await mirror.git.describe(move.test),
    pipeline: await builder.store.nextId('pipeline'),
  });
  return IDLE_MS;
}

export function bisectionStep(builder: Builder): Handler {
  return {
    run: (turn) => run(builder, turn),
    giveUp: async (turn, reason) =>
      end(builder, turn, await loadBisection(builder, turn.subject), {
        result: 'error',
        summary: `No result: ${reason}`,
      }),
  };
}
