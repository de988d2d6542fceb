// Gathers what a report needs: results from the warehouse, and recipients from the rules and subscriptions.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, InputError, messageOf, Unavailable } from '../../libs/errors/index.ts';
import type { Context } from '../../libs/service/index.ts';
import type { Checkout } from '../../schemas/kcidb/index.ts';
import type { ReportKind } from '../../schemas/reports.ts';
import type { CheckoutVerdicts } from '../../schemas/verdicts.ts';
import type { Draft } from './correspondence.ts';
import { type Findings, judge, judgePipeline } from './findings.ts';
import { type Letter, type Pages, pagesAt } from './letters/letter.ts';
import { checkoutLetter, type FinishedJob, jobLetter, pipelineLetter } from './letters/report.ts';
import {
  chooseAudience,
  NO_RULES,
  parseRecipientRules,
  type RecipientRules,
  rulesFor,
  type Topic,
} from './recipients.ts';
import type { Models, ReportRecord } from './store.ts';
import { withoutMadeUp } from './tasks.ts';

const MAX_FAILURES_READ = 1000;

type Subject = Pick<ReportRecord, '_id' | 'kind' | 'checkoutId' | 'job' | 'pipeline'>;

interface Progress {
  tests: number;
  untriaged: number;
  ready: boolean;
}

function topicOf(report: ReportKind, checkout: Checkout | undefined): Topic {
  return {
    report,
    origin: checkout?.origin,
    tree: checkout?.tree_name,
    branch: checkout?.git_repository_branch,
  };
}

function cutShort(job: FinishedJob, verdicts: CheckoutVerdicts | undefined): string | undefined {
  if (job.status === 'Cancelled') return 'the job was cancelled';
  // Planned tests that the job named have ids of another's choosing, which its report does not cover.
  if (!job.ownsCheckout && job.tests.total > job.tests.count && job.result !== 'Pass') {
    return `the job's result is ${job.result}; see its checkout for the planned tests`;
  }
  // A task that the lab cut off is ERROR, and if it was the last one, nothing is MISS.
  const lost = (verdicts?.totals.tests.MISS ?? 0) + (verdicts?.totals.verdicts.lab_fault ?? 0) > 0;
  return job.status === 'Aborted' && lost ? 'the job was aborted' : undefined;
}

const checkoutPath = ({ checkoutId }: Subject): string =>
  `/api/v1/checkouts/${encodeURIComponent(checkoutId)}`;
const scopeOf = ({ job }: Subject): { id_prefix?: string } =>
  job && !job.ownsCheckout ? { id_prefix: job.tests.idPrefix } : {};

export class Drafts {
  readonly #pages: Pages;
  #parsed: { bytes: Buffer; rules: RecipientRules } | undefined;

  constructor(
    private readonly context: Context,
    private readonly subscriptions: Models['subscriptions'],
  ) {
    this.#pages = pagesAt(context.settings.publicUrl);
  }

  /** Read for every report, so a change needs no restart. While the file is broken, reports wait. */
  async rules(): Promise<RecipientRules> {
    const { recipientRules, dataDir } = this.context.settings;
    const file = recipientRules ?? join(dataDir, 'recipients.yaml');
    try {
      const bytes = await readFile(file);
      if (!this.#parsed?.bytes.equals(bytes)) this.#parsed = { bytes, rules: parseRecipientRules(bytes) };
      return this.#parsed.rules;
    } catch (error) {
      if (recipientRules === undefined && codeOf(error) === 'ENOENT') return NO_RULES;
      const reason = messageOf(error instanceof InputError ? error.inFile(file) : error);
      throw new Unavailable(`The recipient rules cannot be read: ${reason}`);
    }
  }

  /** Most checkouts of a busy warehouse concern nobody, and are not worth a verdict. */
  async concernsAnyone(checkout: Checkout): Promise<boolean> {
    const rules = await this.rules().catch(() => undefined);
    if (!rules || rulesFor(rules, topicOf('checkout', checkout)).length > 0) return true;
    return (
      checkout.tree_name !== undefined &&
      (await this.subscriptions.exists({ tree: checkout.tree_name })) !== null
    );
  }

  /** What the report still waits for, if anything. */
  async awaited(subject: Subject): Promise<string | undefined> {
    const { job, pipeline } = subject;
    // The builder has waited already.
    if (pipeline) return undefined;
    const progress = await this.context.peers.find<Progress>(
      `${checkoutPath(subject)}/progress`,
      scopeOf(subject),
    );
    if (!progress || (job && progress.tests < job.tests.count)) return 'some results have not been stored';
    if (progress.untriaged > 0) return 'some failures have not been triaged';
    return progress.ready || job?.ownsCheckout === false ? undefined : 'the checkout has not finished';
  }

  /** `lacking` is what the report has given up waiting for. `settled` is false if a failure awaits triage. */
  async write(subject: Subject, lacking?: string): Promise<Draft & { settled: boolean }> {
    const { peers, log } = this.context;
    const { _id: id, kind, job, pipeline } = subject;
    const rules = await this.rules().catch((error: unknown) => {
      // The operator's mistake must not cost a user the report on a job.
      if (!job) throw error;
      log.error({ reason: messageOf(error) }, 'A job is reported to its own recipients only');
      return NO_RULES;
    });

    const checkout = await peers.find<Checkout>(checkoutPath(subject));
    const query = { ...scopeOf(subject), limit: MAX_FAILURES_READ };
    const all = checkout && (await peers.get<CheckoutVerdicts>(`${checkoutPath(subject)}/verdicts`, query));
    const verdicts = all && job?.status === 'Completed' ? withoutMadeUp(all, job.tests.idPrefix) : all;
    const findings: Findings = pipeline
      ? judgePipeline(pipeline, verdicts)
      : judge(verdicts, lacking ?? (job && cutShort(job, verdicts)));
    const letter = this.#letter(subject, checkout, findings);

    const facts = {
      ...topicOf(kind, checkout),
      ...(pipeline && { origin: checkout?.origin ?? 'retort', tree: pipeline.tree }),
      verdict: findings.verdict,
      submitter: job?.owner.email ?? pipeline?.submitter.email,
      failingTests: findings.failures.flatMap(({ weight, path }) => (weight === 'new' && path ? [path] : [])),
    };
    const subscribed =
      facts.tree === undefined || job ? [] : await this.subscriptions.find({ tree: facts.tree }).lean();
    const audience = chooseAudience(rules, facts, subscribed);
    return { id, kind, verdict: findings.verdict, letter, audience, settled: !verdicts?.totals.untriaged };
  }

  #letter(
    { job, pipeline, checkoutId }: Subject,
    checkout: Checkout | undefined,
    findings: Findings,
  ): Letter {
    if (pipeline) return pipelineLetter(pipeline, findings, this.#pages);
    if (job) return jobLetter(job, checkout, findings, this.#pages);
    return checkoutLetter(
      checkout ?? { id: checkoutId, origin: checkoutId.split(':', 1).join() },
      findings,
      this.#pages,
    );
  }
}
