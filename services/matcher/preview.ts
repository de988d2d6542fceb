import { isFailure } from '../../libs/kcidb/status.ts';
import { judge, logOf, type Logs, type Pattern } from '../../libs/patterns/index.ts';
import { questionsOn, waysToLarge, withAnswers } from '../../libs/patterns/questions.ts';
import type { FailureBrief, LogLine, Preview } from '../../schemas/triage.ts';
import { type Failure, recentFailures } from './copies.ts';
import { resultOf } from './decide.ts';
import type { LogReader } from './logs/reader.ts';
import type { Collections, Position } from './store.ts';

/** Somebody is waiting, perhaps between two keystrokes. */
const PREVIEW_MS = 5000;
const MAX_LOGS = 50;
const MAX_SHOWN = 50;
const PAGE = 200;

export function brief({ record: { type, id }, subject }: Failure, lines: LogLine[]): FailureBrief {
  const { checkout, build, test } = subject;
  const { status } = resultOf(subject);
  return {
    type,
    id,
    status,
    path: test?.path,
    architecture: build?.architecture,
    treeName: checkout?.tree_name,
    checkoutId: build?.checkout_id,
    lines,
  };
}

/** Tries a pattern on the recent failures, and stores nothing. */
export async function preview(
  collections: Collections,
  reader: LogReader,
  pattern: Pattern,
  issueId?: string,
): Promise<Preview> {
  const late = AbortSignal.timeout(PREVIEW_MS);
  const regexes = pattern.flatMap((rule) => rule.logs.map(({ regex }) => regex.key));
  const urls = new Set<string>();
  const judgeWithLogs = async ({ subject }: Failure): Promise<ReturnType<typeof judge>> => {
    const first = judge(pattern, subject);
    if (first.fits || !first.unread) return first;
    const logs: Logs = {};
    for (const level of first.unread) {
      const url = logOf(subject, level).log_url ?? '';
      if (late.aborted || reader.refusal(url) || (!urls.has(url) && urls.size >= MAX_LOGS)) continue;
      urls.add(url);
      logs[level] = (await reader.read(url, regexes, late)).hits;
    }
    return judge(pattern, subject, logs);
  };
  const ways = pattern.flatMap(waysToLarge);
  /** Nothing if the time is up. */
  const judgeInTime = async (failure: Failure): Promise<ReturnType<typeof judge> | undefined> => {
    const questions = ways.flatMap((way) => questionsOn(way, failure.subject));
    try {
      return await withAnswers(
        questions,
        (question) => reader.ask(question, late),
        () => judgeWithLogs(failure),
      );
    } catch (error) {
      if (late.aborted) return undefined;
      throw error;
    }
  };

  const result: Preview = { examined: 0, complete: false, matched: 0, undecided: 0, matches: [], lost: [] };
  let before: Position | undefined;
  do {
    const { failures, next } = await recentFailures(collections, { before, limit: PAGE });
    for (const failure of failures.filter(({ subject }) => isFailure(resultOf(subject).status))) {
      const judgement = await judgeInTime(failure);
      if (!judgement) return result;
      const isLinked = failure.record.state?.links.some((link) => link.present && link.issueId === issueId);
      result.examined++;
      if (judgement.fits) {
        if (++result.matched <= MAX_SHOWN) result.matches.push(brief(failure, judgement.lines));
      } else if (judgement.unread) {
        result.undecided++;
      } else if (isLinked && result.lost.length < MAX_SHOWN) {
        result.lost.push(brief(failure, []));
      }
    }
    before = next;
  } while (before && !late.aborted);
  return { ...result, complete: !before };
}
