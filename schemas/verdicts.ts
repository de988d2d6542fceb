// What the warehouse says about each failure, and why. The reporter, the builder and the pages read this.
import { FindingSummary, IssueState, LinkedBy, LogLine, ResultType } from './triage.ts';
import { type Static, Time, Type, Word } from './types.ts';

/** In the order in which a maintainer should read them. */
export const VERDICTS = [
  'regression',
  'returned_issue',
  'new',
  'failing_before',
  'unstable',
  'known_issue',
  'waived',
  'lab_fault',
] as const;
export type Verdict = (typeof VERDICTS)[number];

export const VERDICT_LABELS: Record<Verdict, string> = {
  regression: 'regression',
  returned_issue: 'returned issue',
  new: 'new failure',
  failing_before: 'failing before',
  unstable: 'unstable',
  known_issue: 'known issue',
  waived: 'waived',
  lab_fault: 'lab fault',
};

/** The verdicts that nothing excuses: these failures count against the code under test. */
export const NEW_VERDICTS: readonly Verdict[] = ['regression', 'returned_issue', 'new'];

const Text = Type.Optional(Type.String());

const result = {
  type: ResultType,
  id: Type.String(),
  buildId: Type.String({ description: 'For a build, its own id.' }),
  status: Type.String(),
  path: Text,
  comment: Text,
  architecture: Text,
  compiler: Text,
  configName: Text,
  platform: Text,
  logUrl: Text,
};

const Run = Type.Object(
  {
    id: Type.String(),
    status: Type.String(),
    checkoutId: Type.String(),
    commit: Text,
    commitName: Text,
    startTime: Type.Optional(Time),
  },
  { description: 'The same build or test on another checkout.' },
);
export type Run = Static<typeof Run>;

const LinkedIssue = Type.Object({
  id: Type.String(),
  version: Type.Integer(),
  state: IssueState,
  comment: Text,
  subject: Text,
  reportUrl: Text,
  linkedBy: LinkedBy,
  known: Type.Boolean({ description: 'Whether this issue excuses the failure.' }),
  finding: Type.Optional(FindingSummary),
});
export type LinkedIssue = Static<typeof LinkedIssue>;

export const FailureVerdict = Type.Object({
  ...result,
  verdict: Word(VERDICTS),
  reason: Type.String({ description: 'The evidence, as one sentence.' }),
  issues: Type.Array(LinkedIssue, { description: 'Those that excuse the failure come first.' }),
  lines: Type.Array(LogLine, {
    description: 'The lines that matched or crashed; else the end of the excerpt.',
  }),
  history: Type.Array(Run, { description: 'Earlier runs on the unpatched tree, newest first.' }),
  lastGood: Type.Optional(Run),
  triaged: Type.Boolean({ description: 'False until the matcher has answered.' }),
  note: Type.Optional(Type.String({ description: 'What triage had to do without, such as the log.' })),
});
export type FailureVerdict = Static<typeof FailureVerdict>;

const Fix = Type.Object({ ...result, lastBad: Run }, { description: 'Passes now, and failed before.' });
export type Fix = Static<typeof Fix>;

const Counts = Type.Record(Type.String(), Type.Integer(), {
  description: 'By KCIDB status; `NONE` counts those without one. A status that does not occur is left out.',
});

export const CheckoutVerdicts = Type.Object({
  checkoutId: Type.String(),
  baseCheckoutId: Type.Optional(
    Type.String({ description: 'The nearest checkout that it was compared with.' }),
  ),
  totals: Type.Object({
    builds: Counts,
    tests: Counts,
    verdicts: Type.Unsafe<Record<Verdict, number>>(Type.Record(Type.String(), Type.Integer())),
    untriaged: Type.Integer(),
  }),
  failures: Type.Array(FailureVerdict, {
    description: 'By verdict, the most urgent first; builds before tests.',
  }),
  fixes: Type.Array(Fix),
  omitted: Type.Integer({
    description: 'Failures that `totals` counts, but `limit` left out of `failures`.',
  }),
});
export type CheckoutVerdicts = Static<typeof CheckoutVerdicts>;
