// The options of `retort report` that talk to the reporter.
import { type Command, Option } from 'commander';
import type { Preview, Recipient, Report } from '../schemas/reports.ts';
import { addInstanceFlags, connect } from './instance.ts';
import { printable, printJson, printTable } from './output.ts';

interface MailOptions {
  dryRun?: string;
  hold?: string;
  release?: string;
  held?: boolean;
  json?: boolean;
}

export function addMailOptions(command: Command): void {
  const options = [
    new Option(
      '--dry-run <checkout>',
      'show the mail about a checkout and why each address gets it; send nothing',
    ),
    new Option('--hold <checkout>', 'keep its report back for review'),
    new Option('--release <checkout>', 'send its held report'),
    new Option('--held', 'list the reports that await review'),
  ];
  for (const option of options) {
    command.addOption(
      option.conflicts(options.filter((other) => other !== option).map((other) => other.attributeName())),
    );
  }
  if (!command.options.some(({ long }) => long === '--json')) command.option('--json', 'print JSON');
  addInstanceFlags(command);
}

function describePreview({ recipients, reviewers, heldBy, waitingFor, subject, text }: Preview): string {
  const explain = ({ field, address, reasons }: Recipient): string =>
    `  ${field.padEnd(3)} ${address}: ${reasons.join('; ')}`;
  const lines = [
    ...(waitingFor === undefined ? [] : [`Not due yet: ${waitingFor}.`]),
    ...(heldBy === undefined ? [] : [`Held by ${heldBy}.`, ...reviewers.map(explain)]),
    recipients.length === 0
      ? 'Nobody gets this report.'
      : `${heldBy === undefined ? 'It' : 'Once released, it'} goes to:`,
    ...recipients.map(explain),
  ];
  return `${lines.join('\n')}\n\nSubject: ${subject}\n\n${text.trimEnd()}`;
}

/** Returns false if none of the options was given. */
export async function runMailOptions({ dryRun, hold, release, held, json }: MailOptions): Promise<boolean> {
  const pathOf = (id: string): string => `/api/v1/reports/${encodeURIComponent(id)}`;
  const show = (value: unknown, text: string): void =>
    json ? printJson(value) : console.log(printable(text));
  if (dryRun !== undefined) {
    const preview = await connect().get<Preview>(`${pathOf(dryRun)}/preview`);
    show(preview, describePreview(preview));
  } else if (hold !== undefined) {
    show(await connect().post(`${pathOf(hold)}/hold`), `The report on ${hold} is held.`);
  } else if (release !== undefined) {
    show(await connect().post(`${pathOf(release)}/release`), `The report on ${release} is released.`);
  } else if (held) {
    const reports = await connect().all<Report>('/api/v1/reports', { state: 'held' });
    if (json) printJson({ reports });
    else
      printTable(
        ['REPORT', 'VERDICT', 'HELD BY'],
        reports.map(({ id, verdict, heldBy }) => [id, verdict, heldBy]),
      );
  } else {
    return false;
  }
  return true;
}
