// Who hears of a report. Addresses come from the operator's file, from users' own accounts and from the job or
// pipeline that a user submitted: never from a KCIDB object, which anyone with an origin can write.
import { RE2JS } from 're2js';
import { type Fault, InputError } from '../../libs/errors/index.ts';
import { didYouMean } from '../../libs/text/suggest.ts';
import { readYaml } from '../../libs/text/yaml.ts';
import { pointerSegment } from '../../libs/validation/index.ts';
import { RecipientsFile, type Subscription } from '../../schemas/recipients.ts';
import type { Recipient, ReportKind, Verdict } from '../../schemas/reports.ts';
import { mergeRecipients, parseMailbox, recipient } from './mail/address.ts';

const ROLES = ['submitter', 'maintainers'];
/** A job is its owner's affair, unless a rule asks for jobs. */
const SHARED_REPORTS: ReportKind[] = ['checkout', 'pipeline'];
const FIELDS = ['to', 'cc', 'bcc'] as const;

/** What rules may ask about. A verdict that is not known yet fits every rule. */
export interface Topic {
  report: ReportKind;
  origin?: string;
  tree?: string;
  branch?: string;
  verdict?: Verdict;
}

interface Circumstances extends Topic {
  submitter?: string;
  /** The paths of the tests that fail the kernel. */
  failingTests: readonly string[];
}

interface Rule {
  name: string;
  when: [keyof Topic, RE2JS][];
  to: string[];
  cc: string[];
  bcc: string[];
  reviewers: string[];
}

export interface RecipientRules {
  rules: Rule[];
  maintainers: { tests: RE2JS; addresses: string[] }[];
}

export interface Audience {
  recipients: Recipient[];
  reviewers: Recipient[];
  /** The rule that asks for a review. */
  heldBy?: string;
}

export const NO_RULES: RecipientRules = { rules: [], maintainers: [] };

const list = (some: string | string[] | undefined): string[] => [some ?? []].flat();

function glob(patterns: string[], suffix = ''): RE2JS {
  const choices = patterns.map((pattern) =>
    pattern
      .split('*')
      .map((part) => RE2JS.quote(part))
      .join('.*'),
  );
  return RE2JS.compile(`(?:${choices.join('|')})${suffix}`, RE2JS.DOTALL);
}

export function parseRecipientRules(input: Uint8Array | string): RecipientRules {
  const document = readYaml(input);
  if (document.value === undefined) return NO_RULES;
  const file = document.check(RecipientsFile);
  const faults: Fault[] = [];
  const fault = (pointer: string, message: string): void => {
    faults.push({ pointer, line: document.lineOf(pointer), message });
  };
  const addresses = (some: string | string[] | undefined, pointer: string, roles: string[] = []): string[] =>
    list(some).map((text, index) => {
      if (!roles.includes(text) && !parseMailbox(text)) {
        const place = Array.isArray(some) ? `${pointer}/${index}` : pointer;
        fault(place, `${JSON.stringify(text)} is not one mail address${didYouMean(text, roles)}`);
      }
      return text;
    });

  const rules = Object.entries(file.rules ?? {}).map(([name, rule]): Rule => {
    const at = `/rules/${pointerSegment(name)}`;
    if ([...FIELDS, 'reviewers' as const].every((key) => list(rule[key]).length === 0)) {
      fault(at, 'the rule names nobody; give it "to", "cc", "bcc" or "reviewers"');
    }
    return {
      name,
      when: Object.entries({ report: SHARED_REPORTS, ...rule.when }).map(([key, some]) => [
        key as keyof Topic,
        glob(list(some)),
      ]),
      to: addresses(rule.to, `${at}/to`, ROLES),
      cc: addresses(rule.cc, `${at}/cc`, ROLES),
      bcc: addresses(rule.bcc, `${at}/bcc`, ROLES),
      reviewers: addresses(rule.reviewers, `${at}/reviewers`),
    };
  });
  const maintainers = Object.entries(file.maintainers ?? {}).map(([path, some]) => ({
    tests: glob([path], '(?:\\..*)?'),
    addresses: addresses(some, `/maintainers/${pointerSegment(path)}`),
  }));
  if (faults.length > 0) throw new InputError(faults);
  return { rules, maintainers };
}

export function rulesFor({ rules }: RecipientRules, topic: Topic): Rule[] {
  return rules.filter(({ when }) =>
    when.every(
      ([key, pattern]) => (key === 'verdict' && !topic.verdict) || pattern.testExact(topic[key] ?? ''),
    ),
  );
}

function expand(
  entry: string,
  config: RecipientRules,
  facts: Circumstances,
): { address: string; as: string }[] {
  if (entry === 'submitter')
    return facts.submitter ? [{ address: facts.submitter, as: ', as the submitter' }] : [];
  if (entry !== 'maintainers') return [{ address: entry, as: '' }];
  return config.maintainers.flatMap(({ tests, addresses }) => {
    const path = facts.failingTests.find((failing) => tests.testExact(failing));
    return path === undefined
      ? []
      : addresses.map((address) => ({ address, as: `, as a maintainer of ${path}` }));
  });
}

export function chooseAudience(
  config: RecipientRules,
  facts: Circumstances,
  subscriptions: readonly Pick<Subscription, 'address' | 'tree' | 'origin' | 'reports'>[],
): Audience {
  const rules = rulesFor(config, facts);
  const named = rules.flatMap((rule) =>
    FIELDS.flatMap((field) =>
      rule[field]
        .flatMap((entry) => expand(entry, config, facts))
        .map(({ address, as }) => recipient(address, field, `rule "${rule.name}"${as}`)),
    ),
  );
  const subscribed = subscriptions
    .filter(({ tree, origin }) => tree === facts.tree && (origin === undefined || origin === facts.origin))
    .filter(({ reports }) => reports === 'all' || facts.verdict === 'fail')
    .map(({ address, tree }) => recipient(address, 'bcc', `subscribed to ${tree}`));
  const reviewers = rules.flatMap(({ name, reviewers }) =>
    reviewers.map((address) => recipient(address, 'to', `rule "${name}", as a reviewer`)),
  );
  const holder = rules.find((rule) => rule.reviewers.length > 0);
  return {
    recipients: mergeRecipients([...named, ...subscribed]),
    reviewers: mergeRecipients(reviewers),
    heldBy: holder && `rule "${holder.name}"`,
  };
}
