// The verdict on one failure, from its issues and its earlier runs.
import { incidentFacts, issueFacts, isWithdrawn } from '../../../libs/patterns/incidents.ts';
import { type Incident, type Issue, WAIVED_ISSUE } from '../../../schemas/kcidb/index.ts';
import type { FailureVerdict, LinkedIssue, Run } from '../../../schemas/verdicts.ts';

/** With the failure itself, these are the five runs that KernelCI's reports look at. */
export const RUNS_JUDGED = 4;

export interface Evidence {
  status: string;
  labFault: boolean;
  cancelled: boolean;
  issues: LinkedIssue[];
  /** Newest first. */
  history: Run[];
}

export interface Sighting {
  incident: Incident;
  /** The highest version, unless the issue has not arrived. */
  issue: Issue | undefined;
  /** When the result started, or else first arrived. A repeat of its submission does not change this. */
  failedAt: Date;
  seenOnBase: boolean;
}

/** Nothing if the issue was withdrawn. */
export function linkedIssue({ incident, issue, failedAt, seenOnBase }: Sighting): LinkedIssue | undefined {
  if (issue && isWithdrawn(issue)) return undefined;
  const linkedBy = incidentFacts(incident).by ?? 'submitter';
  const {
    state = linkedBy === 'signature' ? 'proposed' : 'open',
    finding,
    resolvedAt,
  } = issue ? issueFacts(issue) : {};
  // What failed while the issue was open is not its return.
  const excuses = {
    open: true,
    proposed: seenOnBase,
    resolved: resolvedAt !== undefined && failedAt < new Date(resolvedAt),
  };
  return {
    id: incident.issue_id,
    version: issue?.version ?? incident.issue_version,
    state,
    comment: issue?.comment,
    subject: issue?.report_subject,
    reportUrl: issue?.report_url,
    linkedBy,
    known: excuses[state],
    finding,
  };
}

/** A run that was skipped or missed says nothing, and one that broke says nothing about a clean failure. */
export function tellingRuns(status: string, history: Run[]): Run[] {
  return history.filter((run) => run.status === 'PASS' || run.status === 'FAIL' || run.status === status);
}

const nameOf = ({ comment, subject, id }: LinkedIssue): string =>
  (comment?.trim() ? comment : (subject ?? id)).trim().split('\n')[0]?.slice(0, 200) ?? id;
const placeOf = (run: Run): string => run.commitName ?? run.commit?.slice(0, 12) ?? run.checkoutId;

export function decide({
  status,
  labFault,
  cancelled,
  issues,
  history,
}: Evidence): Pick<FailureVerdict, 'verdict' | 'reason'> {
  if (issues.some(({ id }) => id === WAIVED_ISSUE.id)) return { verdict: 'waived', reason: 'It was waived.' };
  const known = issues.find((issue) => issue.known);
  if (known) {
    const reason = known.state === 'proposed' ? 'The base tree shows the same' : 'Known issue';
    return { verdict: 'known_issue', reason: `${reason}: ${nameOf(known)}` };
  }
  if (labFault)
    return { verdict: 'lab_fault', reason: 'The lab was at fault, so this says nothing about the kernel.' };
  if (cancelled && status !== 'FAIL')
    return { verdict: 'lab_fault', reason: 'It was cancelled, so this says nothing about the kernel.' };
  const returned = issues.find(({ state }) => state === 'resolved');
  if (returned) return { verdict: 'returned_issue', reason: `A resolved issue is back: ${nameOf(returned)}` };
  // A crash is the kernel's doing, even if it kept the test from running.
  if (status === 'MISS' && issues.length === 0)
    return { verdict: 'lab_fault', reason: 'It never ran, so this says nothing about the kernel.' };

  const runs = tellingRuns(status, history).slice(0, RUNS_JUDGED);
  const [previous] = runs;
  if (!previous) return { verdict: 'new', reason: 'There is no earlier run to compare with.' };
  const passes = [false, ...runs.map((run) => run.status === 'PASS')];
  const changes = passes.filter((passed, index) => index > 0 && passed !== passes[index - 1]).length;
  if (changes > 1)
    return {
      verdict: 'unstable',
      reason: `It changed between passing and failing ${changes} times in its last ${passes.length} runs.`,
    };
  return previous.status === 'PASS'
    ? { verdict: 'regression', reason: `It passed on ${placeOf(previous)}.` }
    : { verdict: 'failing_before', reason: `It already failed on ${placeOf(previous)}.` };
}
