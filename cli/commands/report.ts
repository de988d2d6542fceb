import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import type { Command } from 'commander';
import { createTransport } from 'nodemailer';
import { InputError } from '../../libs/errors/index.ts';
import { clearStage, writeResult } from '../../libs/stages/folder.ts';
import { findRuns, overallReport, overallResult, type StageRun } from '../../libs/stages/overall.ts';
import { type Attachment, literal, renderReport } from '../../libs/stages/report-text.ts';
import { decodeText } from '../../libs/text/decode.ts';
import { readInput } from '../files.ts';
import { printable } from '../output.ts';
import { addMailOptions, runMailOptions } from '../report-mail.ts';
import { collect, defineStage, exitWith, type StageOptions, stageOptions } from '../stage.ts';

/** Logs are large, and pack well. */
const PACKED = /\.log$/;

interface Options extends StageOptions {
  template?: string;
  linkBase?: string;
  from?: string;
  to: string[];
}

const attachedName = ({ name }: Attachment): string => (PACKED.test(name) ? `${name}.gz` : name);

async function mailOf(
  { input, from, to }: Options,
  runs: StageRun[],
  text: string,
  files: Attachment[],
): Promise<Buffer> {
  const { subject, messageId } = runs.find(({ facts }) => facts?.subject !== undefined)?.facts ?? {};
  const attachments = await Promise.all(
    files.map(async (file) => {
      const bytes = await readFile(join(input, file.path));
      return { filename: attachedName(file), content: PACKED.test(file.name) ? gzipSync(bytes) : bytes };
    }),
  );
  const thread = messageId === undefined ? undefined : `<${messageId}>`;
  const { message } = await createTransport({
    streamTransport: true,
    buffer: true,
    newline: 'unix',
  }).sendMail({
    from,
    to,
    subject:
      subject === undefined ? `${overallResult(runs).toUpperCase()}: kernel test report` : `Re: ${subject}`,
    inReplyTo: thread,
    references: thread,
    text,
    attachments,
  });
  return message as Buffer;
}

async function reportStage(options: Options): Promise<{ passed: boolean; text: string }> {
  const { input, output, template, linkBase } = options;
  const own = template === undefined ? undefined : await readInput(template, (bytes) => decodeText(bytes));
  await clearStage('report', output);
  const runs = await findRuns(input);
  if (runs.length === 0) throw new InputError(`no stage has run in ${input}`);

  const link = ({ path }: Attachment): string =>
    `${linkBase?.replace(/\/+$/, '') ?? ''}/${path.split('/').map(encodeURIComponent).join('/')}`;
  const mention =
    linkBase === undefined ? (file: Attachment): string => `the attached ${attachedName(file)}` : link;
  const { text, attachments } = await renderReport(own ?? overallReport(runs), input, mention);
  await writeFile(join(output, 'report.txt'), text);
  await writeFile(
    join(output, 'report.eml'),
    await mailOf(options, runs, text, linkBase === undefined ? attachments : []),
  );

  const result = overallResult(runs);
  if (result === 'error') {
    process.stdout.write(printable(text));
    throw new Error('a stage ended in an error, so there is no result');
  }
  await writeFile(join(output, 'report.report'), literal(text));
  await writeResult('report', output, result === 'pass');
  return { passed: result === 'pass', text };
}

export function define(command: Command): void {
  defineStage(command)
    .option('--template <file>', "your own top report, which includes the stages' reports")
    .option('--link-base <url>', 'where the input folder is published: link to files, do not attach them')
    .option('--from <address>', 'the sender of report.eml')
    .option('--to <address>', 'a recipient of report.eml', collect, [])
    .action(async (given: Parameters<typeof runMailOptions>[0]) => {
      if (await runMailOptions(given)) return;
      await exitWith(() => reportStage(stageOptions<Options>(command)));
    });
  addMailOptions(command);
}
