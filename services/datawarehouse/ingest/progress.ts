// When a checkout is finished, and when it is ready to report.
import type { Checkout } from '../../../schemas/kcidb/index.ts';
import { totalOf } from '../counts.ts';
import type { Progress } from '../records.ts';

export type Milestone = 'build_setups_finished' | 'tests_finished' | 'ready_to_report';

export function newProgress(id: string, now: Date): Progress {
  const announced = { builds: false, tests: false, ready: false };
  return { _id: id, builds: {}, tests: {}, untriaged: 0, changedAt: now, finished: false, announced };
}

export function planOf(checkout: Checkout): Progress['plan'] {
  const own = checkout.misc?.retort as
    { expected?: { builds?: unknown; tests?: unknown } | null } | null | undefined;
  const expected = (value: unknown): number => (typeof value === 'number' ? value : 0);
  return {
    buildsClosed: checkout.origin_builds_finish_time !== undefined,
    testsClosed: checkout.origin_tests_finish_time !== undefined,
    patient: own !== undefined,
    builds: expected(own?.expected?.builds),
    tests: expected(own?.expected?.tests),
  };
}

/** The checkout or one of its results has changed: the quiet period starts again, and another report is due. */
export function noteChange(progress: Progress, now: Date): void {
  progress.changedAt = now;
  progress.announced.ready = false;
}

/** Brings the record up to date, and returns what is to be announced now. */
export function advance(progress: Progress, now: Date, quietSeconds: number): Milestone[] {
  const { plan, announced } = progress;
  if (!plan) return [];
  const quietAt = new Date(progress.changedAt.getTime() + quietSeconds * 1000);
  const quiet = !plan.patient && now >= quietAt;
  const buildsDone = (plan.buildsClosed || plan.testsClosed) && totalOf(progress.builds) >= plan.builds;
  const testsDone = buildsDone && plan.testsClosed && totalOf(progress.tests) >= plan.tests;

  progress.finished = testsDone || quiet;
  if (progress.finished || plan.patient) delete progress.quietAt;
  else progress.quietAt = quietAt;

  const reached = [
    ['builds', 'build_setups_finished', buildsDone || quiet],
    ['tests', 'tests_finished', progress.finished],
    ['ready', 'ready_to_report', progress.finished && progress.untriaged === 0],
  ] as const;
  const due = reached.filter(([flag, , holds]) => holds && !announced[flag]);
  for (const [flag] of due) announced[flag] = true;
  return due.map(([, milestone]) => milestone);
}
