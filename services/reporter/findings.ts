// What a report says, before it is put into words: each failure's weight, and the verdict.
import type { Pipeline, PipelineFailure } from '../../schemas/pipeline.ts';
import type { Verdict } from '../../schemas/reports.ts';
import type {
  CheckoutVerdicts,
  FailureVerdict,
  Fix,
  Verdict as FailureKind,
} from '../../schemas/verdicts.ts';
import { count } from './mail/text.ts';
import { withoutEchoes } from './tasks.ts';

/** Only `new` counts against the kernel. */
export type Weight = 'new' | 'undecided' | 'known' | 'old' | 'lab' | 'missed';

const WEIGHTS: Record<FailureKind, Weight> = {
  regression: 'new',
  returned_issue: 'new',
  new: 'new',
  failing_before: 'old',
  unstable: 'old',
  known_issue: 'known',
  waived: 'known',
  lab_fault: 'lab',
};

const CAUSES: Record<PipelineFailure['cause'], FailureKind> = {
  patch: 'regression',
  tree: 'new',
  undecided: 'new',
  base: 'failing_before',
  'known issue': 'known_issue',
  infrastructure: 'lab_fault',
};

/** A pipeline that lists this many failures may have more. */
const LISTED_BY_BUILDER = 200;

export type Failure = Omit<FailureVerdict, 'history' | 'triaged' | 'buildId'> & { weight: Weight };

export interface Findings {
  verdict: Verdict;
  summary: string;
  failures: Failure[];
  /** These also count the failures that a long list leaves out. */
  counts: Record<Weight, number>;
  fixes: Fix[];
  totals?: Pick<CheckoutVerdicts['totals'], 'builds' | 'tests'>;
}

function weigh(failure: FailureVerdict): Failure {
  const neverRan = failure.status === 'MISS' && failure.verdict === 'lab_fault';
  return { ...failure, weight: neverRan ? 'missed' : WEIGHTS[failure.verdict] };
}

/** `verdicts` adds the failures that its own list leaves out. */
function tally(failures: readonly Failure[], verdicts?: CheckoutVerdicts): Record<Weight, number> {
  const counts = { new: 0, undecided: 0, known: 0, old: 0, lab: 0, missed: 0 };
  for (const { weight } of failures) counts[weight]++;
  for (const [kind, total] of Object.entries(verdicts?.totals.verdicts ?? {}) as [FailureKind, number][]) {
    counts[WEIGHTS[kind]] +=
      total - (verdicts?.failures.filter(({ verdict }) => verdict === kind).length ?? 0);
  }
  return counts;
}

function excuses({ known, old, lab, missed }: Record<Weight, number>): string {
  const parts = [
    known && count(known, 'known failure'),
    old && count(old, 'older failure'),
    lab && count(lab, 'lab fault'),
    missed && `${missed} not run`,
  ].filter(Boolean);
  return parts.length > 0 ? ` (${parts.join(', ')})` : '';
}

/** `cutShort` says why the run cannot be a pass, whatever its results. */
export function judge(verdicts: CheckoutVerdicts | undefined, cutShort?: string): Findings {
  const failures = withoutEchoes(verdicts?.failures ?? []).map(weigh);
  const counts = tally(failures, verdicts);
  const { PASS = 0, DONE = 0 } = verdicts?.totals.tests ?? {};
  const tested =
    PASS + DONE > 0 ||
    failures.some(
      ({ type, status, weight }) =>
        type === 'test' && status !== 'MISS' && weight !== 'lab' && weight !== 'missed',
    );

  const [verdict, summary] = ((): [Verdict, string] => {
    if (counts.new > 0) return ['fail', count(counts.new, 'new failure')];
    if (cutShort) return ['incomplete', cutShort];
    return tested ? ['pass', 'no new failures'] : ['incomplete', 'nothing was tested'];
  })();
  return {
    verdict,
    summary: summary + excuses(counts),
    failures,
    counts,
    fixes: verdicts?.fixes ?? [],
    totals: verdicts?.totals,
  };
}

/** The builder has compared the failure with the unpatched base; only a change in its issues outranks that. */
function weighForPipeline(failure: PipelineFailure, now: FailureVerdict | undefined): Failure {
  const excused = now !== undefined && WEIGHTS[now.verdict] === 'known';
  if (now?.triaged && excused !== (failure.cause === 'known issue')) return weigh(now);
  const verdict =
    now && WEIGHTS[now.verdict] === WEIGHTS[CAUSES[failure.cause]] && failure.cause !== 'patch'
      ? now.verdict
      : CAUSES[failure.cause];
  const excerpt = failure.excerpt
    ?.trimEnd()
    .split('\n')
    .map((text) => ({ text }));
  return {
    type: failure.path === undefined ? 'build' : 'test',
    id: failure.id,
    status: 'FAIL',
    path: failure.path,
    configName: failure.build,
    logUrl: failure.logUrl,
    issues: [],
    ...now,
    lines: (failure.path !== undefined && now?.lines.length ? now.lines : excerpt) ?? now?.lines ?? [],
    verdict,
    reason: failure.reason,
    weight: failure.cause === 'undecided' ? 'undecided' : WEIGHTS[verdict],
  };
}

export function judgePipeline(pipeline: Pipeline, verdicts: CheckoutVerdicts | undefined): Findings {
  const current = new Map(verdicts?.failures.map((failure) => [failure.id, failure]));
  const failures = pipeline.failures.map((failure) => weighForPipeline(failure, current.get(failure.id)));
  const counts = tally(failures);
  const details = { failures, counts, fixes: verdicts?.fixes ?? [], totals: verdicts?.totals };

  const blamed = pipeline.failures.some(({ cause }) => cause === 'patch' || cause === 'tree');
  if (blamed === counts.new > 0) {
    const verdict = pipeline.result === 'pass' || pipeline.result === 'fail' ? pipeline.result : 'incomplete';
    return { ...details, verdict, summary: pipeline.summary ?? pipeline.result ?? '' };
  }
  if (counts.new > 0)
    return { ...details, verdict: 'fail', summary: count(counts.new, 'new failure') + excuses(counts) };
  const ranThrough =
    failures.length < LISTED_BY_BUILDER &&
    counts.undecided === 0 &&
    pipeline.builds.every((build) => build.status === 'pass' && build.testing.status !== 'error');
  return ranThrough
    ? { ...details, verdict: 'pass', summary: `no new failures${excuses(counts)}` }
    : { ...details, verdict: 'incomplete', summary: `not everything could be tested${excuses(counts)}` };
}
