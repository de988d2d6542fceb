// For the reporter's stories: results to tell it, and an inbox that compares its mail with the samples.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect } from '@jest/globals';
import { packageFile } from '../../libs/paths/index.ts';
import type { Checkout } from '../../schemas/kcidb/index.ts';
import type { TestRetort } from './retort.ts';
import type { ReceivedMail, SmtpSink } from './smtp.ts';
import { until } from './until.ts';

export const AT = '2026-01-02T03:04:05Z';
export const commit = (digit: number): string => String(digit).repeat(40);

/** A finished checkout with one build; `tests` maps each path to its status, or to its fields. */
export function results(
  id: string,
  tests: Record<string, string | object>,
  checkout: Partial<Checkout> = {},
  build: object = {},
): Record<'checkouts' | 'builds' | 'tests', object[]> {
  const [origin, name = ''] = id.split(':');
  const common = { origin, start_time: checkout.start_time ?? AT };
  const tree = {
    tree_name: name,
    git_repository_url: `https://git.example.org/${name}.git`,
    git_repository_branch: 'main',
  };
  const finished = { origin_builds_finish_time: AT, origin_tests_finish_time: AT };
  const config = { architecture: 'x86_64', config_name: 'defconfig' };
  return {
    checkouts: [
      { id, ...common, ...tree, git_commit_hash: commit(1), patchset_hash: '', ...finished, ...checkout },
    ],
    builds: [{ id: `${id}-b`, ...common, checkout_id: id, ...config, status: 'PASS', ...build }],
    tests: Object.entries(tests).map(([path, fields]) => ({
      id: `${id}-${path}`,
      ...common,
      build_id: `${id}-b`,
      path,
      environment: { misc: { platform: 'qemu' } },
      ...(typeof fields === 'string' ? { status: fields } : fields),
    })),
  };
}

export class Inbox {
  readonly #read = new Set<ReceivedMail>();

  constructor(private readonly smtp: SmtpSink) {}

  /** The subjects of the mails that no test has asked for. */
  get unread(): string[] {
    return this.smtp.mails.filter((mail) => !this.#read.has(mail)).map(({ subject }) => subject);
  }

  /** Waits for an unread mail with these words in its subject. */
  async next(words: string): Promise<ReceivedMail> {
    const mail = await this.smtp.mail((each) => !this.#read.has(each) && each.subject.includes(words));
    this.#read.add(mail);
    return mail;
  }

  /** After a deliberate change of wording, run the tests with UPDATE_SAMPLES=1 and read the difference. */
  async expect(sample: string, words: string): Promise<ReceivedMail> {
    const mail = await this.next(words);
    const stable = mail.raw
      .replaceAll('\r\n', '\n')
      .replace(/^Date: .*/m, 'Date: DATE')
      .replace(/<[\da-f-]{36}@/g, '<ID@');
    const whole = `Envelope: ${mail.envelope.join(' ')}\n${stable}`;
    const file = packageFile(`services/reporter/samples/${sample}.txt`);
    if (process.env.UPDATE_SAMPLES) writeFileSync(file, whole);
    expect(whole).toBe(readFileSync(file, 'utf8'));
    return mail;
  }
}

export async function untilReporterRests(retort: TestRetort): Promise<void> {
  // A restart ends the handlers that are at work, which no queue's length shows.
  await retort.restart();
  const isDue = async (name: string): Promise<boolean> =>
    (await retort
      .db('reporter')
      .collection(name)
      .findOne({ dueAt: { $exists: true } })) !== null;
  await until("the reporter's work to end", async () => {
    const queues = await Promise.all(
      ['reporter.causes', 'reporter.checkouts'].map((name) => retort.bus.queueState(name)),
    );
    return (
      queues.every((queue) => queue?.messages === 0) && !(await isDue('reports')) && !(await isDue('mails'))
    );
  });
}
