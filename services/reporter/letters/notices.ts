// Mail that follows from one event alone.
import type { EventObject } from '../../../schemas/events/index.ts';
import type { Bisection, Commit } from '../../../schemas/pipeline.ts';
import type { Recipient } from '../../../schemas/reports.ts';
import { mergeRecipients, recipient } from '../mail/address.ts';
import { andMore, blocks, body, field, quote, section, wrap } from '../mail/text.ts';
import { citeCommit, type Letter, type Pages, shortHash, subjectLine } from './letter.ts';

const MAX_LISTED = 30;
const MAX_LOG_LINES = 15;

const to = ({ email }: { email?: string }, reason: string): Recipient[] =>
  email ? [recipient(email, 'to', reason)] : [];
const minuteOf = (time: string): string =>
  `${new Date(time).toISOString().slice(0, 16).replace('T', ' ')} UTC`;
const cite = ({ hash, subject }: Commit): string => citeCommit(hash, subject) ?? '';

function list(entries: string[]): string[] {
  return [
    ...entries.slice(0, MAX_LISTED).flatMap((entry) => wrap(entry, '* ')),
    ...andMore(entries.length, MAX_LISTED),
  ];
}

export function brokenSystemLetter(system: EventObject<'scheduler.system.broken'>, pages: Pages): Letter {
  const faults = system.faults.map(
    ({ at, jobId, recipeId, fault }) => `${minuteOf(at)}, J:${jobId} R:${recipeId}: ${fault}`,
  );
  return {
    subject: subjectLine('[retort] System', system.fqdn, 'is broken'),
    text: body(
      wrap(
        `${system.fqdn} was taken out of service. It gets no more recipes until you set its condition back.`,
      ),
      [
        ...field('Reason', system.reason),
        ...field('Lab', system.lab),
        ...field('System', pages('systems', system.fqdn)),
      ],
      section('Lab faults', list(faults)),
    ),
    recipients: to(system.owner, 'owns the system'),
  };
}

export function reservedLetter(recipe: EventObject<'lab.recipe.reserved'>, pages: Pages): Letter {
  const giveBack =
    recipe.taskId === undefined
      ? "the recipe's page"
      : 'return2beaker.sh and extendtesttime.sh on the system';
  return {
    subject: subjectLine('[retort] System', recipe.system, `is reserved for you (J:${recipe.jobId})`),
    text: body(
      wrap(
        `${recipe.system} is yours until ${minuteOf(recipe.until)}. To return it sooner or keep it longer, use ${giveBack}.`,
      ),
      [
        ...field('Log in', recipe.login),
        ...field('Whiteboard', recipe.whiteboard),
        ...field('Recipe', pages('recipes', recipe.id)),
      ],
    ),
    recipients: to(recipe.owner, 'owns the job'),
  };
}

export function bisectionLetter(bisection: Bisection, pages: Pages): Letter {
  const { culprit, steps, test, build } = bisection;
  const failure = test ?? `the build ${build}`;
  const last = steps.find(({ commit }) => commit.hash === culprit?.hash) ?? steps.at(-1);
  const head = [
    ...field('Result', bisection.summary ?? bisection.result),
    ...field('Tree', bisection.tree),
    ...field('Repository', bisection.repo),
    ...field('Failure', test ? `${test} on ${build}` : failure),
    ...field('Good', shortHash(bisection.good)),
    ...field('Bad', shortHash(bisection.bad)),
    ...field('Results', last && pages('pipelines', last.pipeline)),
  ];
  const blame = culprit
    ? blocks(
        [
          ...field('Commit', cite(culprit)),
          ...field('Author', culprit.author),
          ...field('Log', bisection.logUrl),
        ],
        quote(bisection.excerpt?.trimEnd().split('\n', MAX_LOG_LINES) ?? [], '  '),
      )
    : [];
  const tried = steps.map(
    ({ commit, outcome = 'unfinished', note }) => `${outcome}: ${cite(commit)}${note ? `; ${note}` : ''}`,
  );
  return {
    subject: culprit
      ? subjectLine('[retort] BISECTED:', bisection.tree, shortHash(culprit.hash), 'breaks', failure)
      : subjectLine(
          '[retort] NOT BISECTED:',
          bisection.tree,
          failure,
          `(${bisection.result ?? 'no result'})`,
        ),
    text: body(
      head,
      section('First bad commit', blame),
      section('Suspects', culprit ? [] : list(bisection.suspects.map(cite))),
      section('Steps', list(tried)),
    ),
    // The culprit's author is not told: anyone can write any name into a commit.
    recipients: mergeRecipients([
      ...to(bisection.submitter, 'asked for the bisection'),
      ...bisection.cc.map((address) => recipient(address, 'cc', "on the bisection's cc list")),
    ]),
  };
}
