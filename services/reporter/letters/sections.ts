// The part of a report that lists failures, fixes and totals.
import { STATUSES } from '../../../schemas/kcidb/index.ts';
import { type Fix, type LinkedIssue, VERDICT_LABELS } from '../../../schemas/verdicts.ts';
import type { Failure, Findings, Weight } from '../findings.ts';
import { andMore, blocks, count, field, link, oneLine, quote, section, wrap } from '../mail/text.ts';
import { citeCommit, type Pages } from './letter.ts';

const MAX_DETAILED = 10;
const MAX_LISTED = 20;
const MAX_PER_ISSUE = 5;
/** As many as a verdict has: they may be the end of a log, where the last line tells most. */
const MAX_LOG_LINES = 12;
const MAX_NAME_LENGTH = 200;

function nameOf({ type, path, comment, configName, architecture, id }: Failure | Fix): string {
  const name = type === 'test' ? path || comment || id : `build of ${configName ?? architecture ?? id}`;
  return oneLine(name, MAX_NAME_LENGTH);
}

function placeOf({ platform, architecture, compiler, configName }: Failure | Fix): string {
  return oneLine([platform, architecture, compiler, configName].filter(Boolean).join(', '), MAX_NAME_LENGTH);
}

function mention(result: Failure | Fix): string {
  const place = placeOf(result);
  return place ? `${nameOf(result)} (${place})` : nameOf(result);
}

function detail(failure: Failure, pages: Pages): string[] {
  const { lastGood, status, verdict, weight } = failure;
  const label = weight === 'new' && verdict !== 'new' ? `, ${VERDICT_LABELS[verdict]}` : '';
  const lines = failure.lines.slice(0, MAX_LOG_LINES).map(({ text }) => text);
  const goodCommit = [citeCommit(lastGood?.commit), lastGood?.commitName].filter(Boolean).join(', ');
  return blocks(
    [...wrap(`${nameOf(failure)}: ${status}${label}`, '* '), ...wrap(failure.reason, '  ')],
    quote(lines, '  '),
    [
      ...field(failure.type === 'test' ? 'Ran on' : 'Built for', placeOf(failure), '  '),
      ...field('Last good', goodCommit, '  '),
      ...field('Note', failure.note, '  '),
      ...field('Details', pages(`${failure.type}s`, failure.id), '  '),
      ...field('Log', failure.logUrl, '  '),
    ],
  );
}

function details(failures: Failure[], total: number, pages: Pages): string[] {
  const shown = failures.slice(0, MAX_DETAILED);
  return blocks(...shown.map((failure) => detail(failure, pages)), andMore(total, shown.length));
}

/** A waiver is an issue only in form. */
function issueOf(failure: Failure | undefined): LinkedIssue | undefined {
  return failure?.verdict === 'waived' ? undefined : failure?.issues[0];
}

function knownIssues(failures: Failure[], total: number, pages: Pages): string[] {
  const byIssue = new Map<string | undefined, Failure[]>();
  for (const failure of failures) {
    const id = issueOf(failure)?.id;
    byIssue.set(id, [...(byIssue.get(id) ?? []), failure]);
  }
  const groups = [...byIssue.values()].slice(0, MAX_DETAILED);
  const entries = groups.map((group) => {
    const issue = issueOf(group[0]);
    const shown = group.slice(0, MAX_PER_ISSUE);
    return [
      ...wrap(issue?.comment ?? issue?.subject ?? group[0]?.reason ?? '', '* '),
      ...(issue ? link(issue.reportUrl ?? pages('issues', issue.id)) : []),
      ...shown.flatMap((failure) => wrap(mention(failure), '  - ')),
      ...andMore(group.length, shown.length).map((line) => `  ${line}`),
    ];
  });
  return blocks(...entries, andMore(total, groups.flat().length));
}

function list(entries: string[], total = entries.length): string[] {
  const shown = entries.slice(0, MAX_LISTED);
  return [...shown.flatMap((entry) => wrap(entry, '* ')), ...andMore(total, shown.length)];
}

function total(counts: Record<string, number>, noun: string): string[] {
  const sum = Object.values(counts).reduce((all, amount) => all + amount, 0);
  const parts = [...STATUSES, 'NONE'].flatMap((status) =>
    counts[status] ? `${counts[status]} ${status === 'NONE' ? 'without a result' : status}` : [],
  );
  return wrap(sum > 0 ? `${count(sum, noun)}: ${parts.join(', ')}` : `No ${noun}s`);
}

export function findingSections({ failures, counts, fixes, totals }: Findings, pages: Pages): string[] {
  const of = (weight: Weight): Failure[] => failures.filter((failure) => failure.weight === weight);
  const explained = (weight: Weight): string[] =>
    list(
      of(weight).map(
        (failure) => `${mention(failure)}: ${(weight === 'lab' && failure.comment) || failure.reason}`,
      ),
      counts[weight],
    );
  const fixed = fixes.map((fix) =>
    [mention(fix), citeCommit(fix.lastBad.commit)].filter(Boolean).join(': last failed on '),
  );
  return blocks(
    section('New failures', details(of('new'), counts.new, pages)),
    section('Failures that may or may not be new', details(of('undecided'), counts.undecided, pages)),
    section('Known issues', knownIssues(of('known'), counts.known, pages)),
    section('Failing before', explained('old')),
    section('Fixes', list(fixed)),
    section('Lab faults', explained('lab')),
    section('Not run to the end', list(of('missed').map(mention), counts.missed)),
    section('Totals', totals ? [...total(totals.builds, 'build'), ...total(totals.tests, 'test')] : []),
  );
}
