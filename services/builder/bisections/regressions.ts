import type { PipelineFailure } from '../../../schemas/pipeline.ts';
import { planOf } from '../pipelines/plan.ts';
import { showingsIn } from '../pipelines/records.ts';
import type { BisectionPlan, Builder, PipelineRecord } from '../store.ts';
import type { BisectionHeading } from './records.ts';

/** One bad commit often breaks much, and each bisection costs many builds. */
const MAX_BISECTIONS = 3;
const PIPELINES_LOOKED_BACK = 10;

/** The bisections that the failures of a watched branch call for: one for each suite that passed last time. */
export async function regressionsOf(
  builder: Builder,
  record: PipelineRecord,
  failures: PipelineFailure[],
): Promise<{ heading: BisectionHeading; plan: BisectionPlan }[]> {
  const [{ tree, owner }, { view }] = [planOf(record), record];
  const bad = view.commit?.hash;
  if (!tree.bisect || bad === undefined || failures.length === 0) return [];
  const earlier = await builder.pipelines
    .find({ 'view.tree': view.tree, 'view.purpose': 'watch', 'view.ref': view.ref, _id: { $lt: view.id } })
    .sort({ _id: -1 })
    .limit(PIPELINES_LOOKED_BACK)
    .lean();
  const history = earlier.map((each) => ({
    commit: each.view.commit?.hash,
    showing: showingsIn(builder, each),
  }));
  const lastGood = async ({ build, path }: PipelineFailure): Promise<string | undefined> => {
    for (const { commit, showing } of history) {
      const shown = await showing(build, path);
      if (shown !== 'unknown') return shown === 'fails' ? undefined : commit;
    }
    return undefined;
  };

  const headings = new Map<string | undefined, BisectionHeading>();
  for (const failure of failures) {
    const suite = failure.path?.split('.')[0];
    const good =
      headings.has(suite) || headings.size === MAX_BISECTIONS ? undefined : await lastGood(failure);
    if (good === undefined) continue;
    const id = await builder.store.nextId('bisection');
    headings.set(suite, {
      id,
      tree: view.tree,
      branch: view.ref,
      good,
      bad,
      build: failure.build,
      test: failure.path,
      cc: view.cc,
    });
  }
  return [...headings.values()].map((heading) => ({ heading, plan: { tree, owner, seen: true } }));
}
