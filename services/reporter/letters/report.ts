// The reports on a checkout, a job and a pipeline. They differ in their head, and share their sections.
import type { EventObject } from '../../../schemas/events/index.ts';
import type { Checkout } from '../../../schemas/kcidb/index.ts';
import type { Pipeline, PipelineBuild } from '../../../schemas/pipeline.ts';
import type { Verdict } from '../../../schemas/reports.ts';
import type { Findings } from '../findings.ts';
import { recipient } from '../mail/address.ts';
import { parseMessageId } from '../mail/mime.ts';
import { andMore, blocks, body, field, quote, section, wrap } from '../mail/text.ts';
import { citeCommit, type Letter, type Pages, shortHash, subjectLine } from './letter.ts';
import { findingSections } from './sections.ts';

const MAX_REASONS = 5;
const MAX_PATCHES = 15;
const MAX_BUILDS = 20;
const MAX_CONFLICT_LINES = 30;

export type FinishedJob = EventObject<'intake.job.finished'>;

const word = (verdict: Verdict): string => verdict.toUpperCase();
const verdictField = ({ verdict, summary }: Findings): string[] =>
  field('Verdict', `${word(verdict)}: ${summary}`);
const thread = (messageId: string | undefined): string[] => [parseMessageId(messageId) ?? []].flat();

function treeFields(checkout: Partial<Checkout>): string[] {
  const {
    tree_name: tree,
    git_repository_branch: branch,
    git_commit_hash: hash,
    git_commit_name: name,
  } = checkout;
  const commit = citeCommit(hash, checkout.git_commit_message?.split('\n', 1)[0]);
  return [
    ...field('Tree', [tree, branch && `branch ${branch}`].filter(Boolean).join(', ')),
    ...field('Repository', checkout.git_repository_url),
    ...field('Commit', [commit, name].filter(Boolean).join(', ')),
  ];
}

function patchFields(names: string[]): string[] {
  const shown = [...names.slice(0, MAX_PATCHES), ...andMore(names.length, MAX_PATCHES)];
  return shown.flatMap((name) => field('Patch', name));
}

/** The report's own recipients are added to those of the rules. */
export function checkoutLetter(checkout: Checkout, findings: Findings, pages: Pages): Letter {
  const patches = checkout.patchset_files?.map(({ name }) => name) ?? [];
  const commit = shortHash(checkout.git_commit_hash) ?? checkout.git_commit_name ?? checkout.id;
  const head = [
    ...verdictField(findings),
    ...treeFields(checkout),
    ...patchFields(patches),
    ...field('Results', pages('checkouts', checkout.id)),
  ];
  return {
    subject: subjectLine(
      `[retort] ${word(findings.verdict)}:`,
      checkout.tree_name ?? checkout.origin,
      commit,
      patches.length > 0 && 'with patches',
    ),
    text: body(head, findingSections(findings, pages)),
    recipients: [],
    references: thread(checkout.message_id),
  };
}

export function jobLetter(
  job: FinishedJob,
  checkout: Checkout | undefined,
  findings: Findings,
  pages: Pages,
): Letter {
  const { email } = job.owner;
  const head = [
    ...verdictField(findings),
    ...field('Job', `J:${job.id}, ${job.status}, submitted by ${job.owner.name}`),
    ...field('Whiteboard', job.whiteboard),
    ...job.reasons.slice(0, MAX_REASONS).flatMap((reason) => field('Stopped', reason)),
    ...treeFields(checkout ?? {}),
    ...field('Results', pages('jobs', job.id)),
  ];
  const commit = shortHash(checkout?.git_commit_hash);
  return {
    subject: subjectLine(
      `[retort] ${word(findings.verdict)}: J:${job.id}`,
      job.whiteboard,
      commit && `(${subjectLine(checkout?.tree_name, commit)})`,
    ),
    text: body(head, findingSections(findings, pages)),
    recipients: [
      ...(email ? [recipient(email, 'to', 'owns the job')] : []),
      ...job.cc.map((address) => recipient(address, 'cc', "on the job's cc list")),
    ],
  };
}

function stageLines({ name, arch, status, summary, testing }: PipelineBuild): string[] {
  const told = (outcome: string, why?: string): string =>
    why && outcome !== 'pass' ? `${outcome} (${why})` : outcome;
  return wrap(
    `${name} (${arch}): build ${told(status, summary)}, tests ${told(testing.status, testing.summary)}`,
    '* ',
  );
}

export function pipelineLetter(pipeline: Pipeline, findings: Findings, pages: Pages): Letter {
  const { merge, builds, commit, submitter, tree } = pipeline;
  const head = [
    ...verdictField(findings),
    ...field('Tree', `${tree}, ${pipeline.ref}`),
    ...field('Repository', pipeline.repo),
    ...field(pipeline.patches.length > 0 ? 'Base' : 'Commit', citeCommit(commit?.hash, commit?.subject)),
    ...patchFields(pipeline.patches.map(({ subject }) => subject)),
    ...field('Results', pages('pipelines', pipeline.id)),
  ];
  const conflict = blocks(
    wrap(merge.summary ?? 'The patches could not be applied.'),
    quote(merge.excerpt?.trimEnd().split('\n', MAX_CONFLICT_LINES) ?? [], '  '),
    field('Log', merge.logUrl),
  );
  const stages = [...builds.slice(0, MAX_BUILDS).flatMap(stageLines), ...andMore(builds.length, MAX_BUILDS)];
  const tested = subjectLine(tree, shortHash(commit?.hash) ?? pipeline.ref);
  const verdict = word(findings.verdict);
  return {
    subject: pipeline.subject
      ? `${subjectLine('Re:', pipeline.subject.replace(/^re:\s*/i, ''))} (${verdict} on ${tested})`
      : `[retort] ${verdict}: ${tested}`,
    text:
      merge.status === 'fail' || merge.status === 'error'
        ? body(
            head,
            section(merge.status === 'fail' ? 'The merge failed' : 'The merge could not be done', conflict),
          )
        : body(head, findingSections(findings, pages), section('Stages', stages)),
    recipients: [
      ...(submitter.email ? [recipient(submitter.email, 'to', 'submitted the pipeline')] : []),
      ...pipeline.cc.map((address) => recipient(address, 'cc', "on the pipeline's cc list")),
    ],
    references: thread(pipeline.messageId),
  };
}

export function asFollowUp(letter: Letter, before: Verdict, now: Verdict): Letter {
  const change = wrap(
    `Later results or triage have changed the verdict from ${word(before)} to ${word(now)}.`,
  );
  return {
    ...letter,
    subject: letter.subject.replace(/^(Re: )?/, 'Re: '),
    text: `${body(change)}\n${letter.text}`,
  };
}

export function asReview(letter: Letter, reportId: string, heldBy: string): Letter {
  // Only an id that a shell takes for one plain word is offered for pasting.
  const id = /^[\w:.@/+-]{1,200}$/.test(reportId) ? reportId : 'CHECKOUT';
  const notice = blocks(
    wrap(`This report is held by ${heldBy}, and has gone to its reviewers alone. To send it:`),
    [`  retort report --release ${id}`],
  );
  return { ...letter, subject: `[held] ${letter.subject}`, text: `${body(notice)}\n${letter.text}` };
}
