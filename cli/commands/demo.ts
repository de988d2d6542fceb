import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import { type Event, Retort } from '../../client/index.ts';
import { up } from '../../deploy/local/up.ts';
import { pause } from '../../libs/async/index.ts';
import { packageFile } from '../../libs/paths/index.ts';
import type { Mail } from '../../schemas/reports.ts';
import type { Firing } from '../../schemas/rules.ts';
import { loginLink } from '../../services/web/login/link.ts';
import { aborted, stopSignal } from '../signals.ts';

const PATIENCE_MS = 120_000;
const STEPS = [
  'intake.job.submitted',
  'scheduler.recipeset.scheduled',
  'lab.task.finished',
  'intake.job.finished',
  'datawarehouse.test.new',
  'datawarehouse.incident.new',
  'datawarehouse.checkout.ready_to_report',
] as const;

function narrate(event: Event<(typeof STEPS)[number]>): string {
  switch (event.key) {
    case 'intake.job.submitted':
      return `accepted job ${event.id}`;
    case 'scheduler.recipeset.scheduled':
      return `gave it ${event.object.assignments.map(({ system }) => system.fqdn).join(', ')}`;
    case 'lab.task.finished':
      return `ran "${event.object.name}": ${event.object.result}`;
    case 'intake.job.finished':
      return `job ${event.id} is ${event.object.status}: ${event.object.result}`;
    case 'datawarehouse.test.new':
      return `stored ${event.object.path ?? event.id}: ${event.object.status ?? 'planned'}`;
    case 'datawarehouse.incident.new':
      return `${event.object.test_id ?? event.id} is the known issue ${event.object.issue_id}`;
    case 'datawarehouse.checkout.ready_to_report':
      return 'every failure is triaged';
  }
}

const example = (name: string): string => readFileSync(packageFile(`examples/demo/${name}`), 'utf8');

async function play(retort: Retort, webhookUrl: string, signal: AbortSignal): Promise<void> {
  const waitFor = async <T>(what: string, look: () => Promise<T | undefined>): Promise<T> => {
    for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(50)) {
      signal.throwIfAborted();
      const value = await look();
      if (value) return value;
    }
    throw new Error(`The demo gave up waiting for ${what}.`);
  };

  console.log(`\nAdding a known issue, a trigger rule and a job, from ${packageFile('examples/demo')}\n`);
  await retort.submitKcidb(JSON.parse(example('known-issue.json')) as object);
  await retort.api.send('PUT', '/api/v1/rules/demo', {
    body: example('rules.yaml').replace('https://hooks.example.org/retort', webhookUrl),
  });
  const began = Date.now();
  const unsubscribe = await retort.subscribe(STEPS, (event) => {
    const seconds = ((Date.now() - began) / 1000).toFixed(2);
    console.log(
      `  ${seconds} s  ${event.key.slice(0, event.key.indexOf('.')).padEnd(13)}  ${narrate(event)}`,
    );
  });
  try {
    const id = await retort.submitJob(example('job.yaml'));
    const first = async <T extends { state: string }>(
      path: string,
      query: Record<string, string | number>,
      state: string,
    ): Promise<T | undefined> => (await retort.api.all<T>(path, query)).find((item) => item.state === state);
    const mail = await waitFor('the mail', () => first<Mail>('/api/v1/mails', { job: id }, 'sent'));
    const firing = await waitFor('the rule to fire', () =>
      first<Firing>('/api/v1/firings', { rule: 'failed-job' }, 'done'),
    );

    console.log(
      `\nThe mail\n\n  To: ${mail.recipients.map(({ address }) => address).join(', ')}\n  Subject: ${mail.subject}\n`,
    );
    console.log(mail.text.replace(/^(?=.)/gm, '  '));
    console.log(
      `The firing\n\n  Rule "${firing.rule}" called its ${firing.action} with ${JSON.stringify(firing.variables)}: ${firing.outcome ?? ''}`,
    );
    const { status } = await retort.job(id);
    if (status !== 'Completed') throw new Error(`The demo's job was ${status}; the mail says why.`);
  } finally {
    await unsubscribe();
  }
}

export function define(command: Command): void {
  command
    .option('--keep', 'keep it running afterwards, to look around')
    .option('--data-dir <dir>', 'keep its data here, in place of a temporary folder')
    .option('--port <n>', 'the front port')
    .action(async ({ keep, ...flags }: { keep?: boolean; dataDir?: string; port?: string }) => {
      const signal = stopSignal();
      const dataDir = flags.dataDir ?? mkdtempSync(join(tmpdir(), 'retort-demo-'));
      const receiver = createServer((request, response) => request.resume().on('end', () => response.end()));
      await once(receiver.listen(0, '127.0.0.1').unref(), 'listening');
      try {
        const { instance, settings, stop } = await up(
          { flags: { ...flags, dataDir }, command: 'up' },
          console.log,
          signal,
        );
        try {
          const retort = new Retort({ ...instance, namespace: settings.namespace });
          await play(retort, `http://127.0.0.1:${(receiver.address() as AddressInfo).port}/`, signal);
          console.log(
            keep
              ? `\nThis link logs you in to look around; Ctrl-C stops it all.\n${await loginLink(settings)}`
              : '\nThat is all. "retort up" runs an instance that stays.',
          );
          if (keep) await aborted(signal);
        } finally {
          await stop();
        }
      } finally {
        receiver.closeAllConnections();
        if (flags.dataDir === undefined) rmSync(dataDir, { recursive: true, force: true });
      }
    });
}
