// A task of a job is a KCIDB test, and so is each result that it reports. One failure must not be told twice.
import type { CheckoutVerdicts, FailureVerdict } from '../../schemas/verdicts.ts';

const taskIdOf = ({ id }: FailureVerdict): string => /^(retort:.+)-result-\d+$/.exec(id)?.[1] ?? '';

const addsNoIssue = (one: FailureVerdict, other: FailureVerdict): boolean =>
  one.issues.every(({ id }) => other.issues.some((issue) => issue.id === id));

/** Of a failed task and its failed results, those that the others speak for. */
function echoesAmong(task: FailureVerdict, results: FailureVerdict[]): FailureVerdict[] {
  if (task.verdict === 'waived') return results;
  const alike = results.filter(({ status }) => status === task.status);
  // With several results, the task's issue may explain only one of them.
  const [only] = results.length === 1 ? alike : [];
  const isTheTask = task.verdict === 'known_issue' || only?.path?.endsWith('.exit_code');
  if (only && isTheTask && addsNoIssue(only, task)) return [only];
  // A task that crashed or ran out of time has a failure of its own.
  return task.status === 'FAIL' && alike.some((result) => addsNoIssue(task, result)) ? [task] : [];
}

export function withoutEchoes(failures: FailureVerdict[]): FailureVerdict[] {
  const byId = new Map(failures.map((failure) => [failure.id, failure]));
  const taskOf = (result: FailureVerdict): FailureVerdict | undefined => byId.get(taskIdOf(result));
  const resultsOf = new Map<FailureVerdict, FailureVerdict[]>();
  for (const result of failures) {
    const task = taskOf(result);
    if (task) resultsOf.set(task, [...(resultsOf.get(task) ?? []), result]);
  }
  const echoes = new Set([...resultsOf].flatMap(([task, results]) => echoesAmong(task, results)));
  return failures
    .filter((failure) => !echoes.has(failure))
    .map((failure) => ({
      ...failure,
      lines: failure.lines.length > 0 ? failure.lines : (taskOf(failure)?.lines ?? []),
      logUrl: failure.logUrl ?? taskOf(failure)?.logUrl,
    }));
}

/** For a job that completed: what it missed in a run that was lost to the lab has run since. */
export function withoutMadeUp(verdicts: CheckoutVerdicts, idPrefix: string): CheckoutVerdicts {
  const failures = verdicts.failures.filter(
    ({ id, status, verdict }) => !(id.startsWith(idPrefix) && status === 'MISS' && verdict === 'lab_fault'),
  );
  const madeUp = verdicts.failures.length - failures.length;
  if (madeUp === 0) return verdicts;
  const counts = { ...verdicts.totals.verdicts, lab_fault: verdicts.totals.verdicts.lab_fault - madeUp };
  return { ...verdicts, failures, totals: { ...verdicts.totals, verdicts: counts } };
}
