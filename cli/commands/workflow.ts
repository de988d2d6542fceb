import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';
import { parseArgs } from 'node:util';
import { Command, Option } from 'commander';
import { InputError, Problem } from '../../libs/errors/index.ts';
import { parseFlag } from '../../libs/job/values.ts';
import { didYouMean } from '../../libs/text/suggest.ts';
import { writeXml } from '../../libs/xml/index.ts';
import { readInput } from '../files.ts';
import { addInstanceFlags, connect } from '../instance.ts';
import { announce, post, reserveExitCodes } from '../job/follow.ts';
import {
  type Argument,
  type Configuration,
  internalDocument,
  readConfiguration,
} from '../workflow/configuration.ts';
import { Defaults } from '../workflow/defaults.ts';
import { transform } from '../workflow/xsltproc.ts';

const SUMMARY = 'make a job with an XSLT stylesheet, as "bkr workflow-xslt" does';

/** Short name, long name, value and description. */
const OWN_OPTIONS = [
  ['', 'job-xml', '<file>', 'the job configuration, which defines further options'],
  ['', 'defaults', '<file>', 'read defaults from this file too'],
  ['', 'profile', '<name>', 'use this set of defaults'],
  ['X', 'xslt-name', '<name>', 'use this one of the configuration’s stylesheets'],
  ['', 'xslt-override', '<file>', 'use this stylesheet'],
  ['W', 'whiteboard', '<text>', 'the job’s whiteboard'],
  ['', 'save-xml', '<file>', 'save the job'],
  ['', 'save-internal-xml', '<file>', 'save the document that the stylesheet is given'],
  ['', 'dry-run', '', 'submit nothing; print the job, unless something is saved'],
  ['', 'wait', '', 'show progress, and exit 0 for a pass, 1 for a failure and 2 for an error'],
] as const;

interface Flags {
  xsltName?: string;
  xsltOverride?: string;
  whiteboard?: string;
  saveXml?: string;
  saveInternalXml?: string;
  dryRun?: boolean;
  wait?: boolean;
}

function option(short: string | undefined, long: string, value: string, description: string): Option {
  return new Option(`${short ? `-${short}, ` : ''}--${long} ${value}`.trim(), description);
}

/** A command with our options and the configuration's, whose values it adds to `values`. The configuration has first choice of short names. */
function commandFor(options: Argument[], values: Map<string, string>): Command {
  const command = new Command('retort workflow xslt').description(SUMMARY).exitOverride();
  const free = (short: string): string => (options.some((each) => each.short === short) ? '' : short);
  for (const [short, long, value, description] of OWN_OPTIONS)
    command.addOption(option(free(short), long, value, description));
  command.helpOption(free('h') ? '-h, --help' : '--help');
  addInstanceFlags(command);
  for (const { name, short, isFlag, optional, metavar, description } of options) {
    if (command.options.some(({ long }) => long === `--${name}`))
      throw new InputError(`the job configuration cannot define --${name}, which is taken`);
    const note = values.has(name)
      ? ` (default: ${values.get(name) ?? ''})`
      : optional || isFlag
        ? ''
        : ' (required)';
    command.addOption(
      option(short, name, isFlag ? '' : `<${metavar}>`, description + note).helpGroup('Job options:'),
    );
    command.on(`option:${name}`, (value: string) => values.set(name, isFlag ? 'true' : value));
  }
  return command;
}

function defaultValues(options: Argument[], fromFiles: Map<string, string>): Map<string, string> {
  return new Map(
    options.flatMap(({ name, isFlag, default: own }): [string, string][] => {
      const value = fromFiles.get(name.toLowerCase()) ?? own;
      if (value === undefined) return [];
      return isFlag ? (parseFlag(value) ? [[name, 'true']] : []) : [[name, value]];
    }),
  );
}

/** A configured path is looked for here, as bkr does, and then beside the configuration. */
function stylesheetOf(
  { stylesheets }: Configuration,
  file: string,
  { xsltName, xsltOverride }: Flags,
): string {
  const only = stylesheets.size === 1 && xsltName === undefined ? [...stylesheets.values()][0] : undefined;
  const path = xsltOverride ?? only ?? stylesheets.get(xsltName ?? '');
  if (path === undefined) {
    const wanted =
      xsltName === undefined
        ? 'without a name'
        : `named "${xsltName}"${didYouMean(xsltName, stylesheets.keys())}`;
    throw new InputError({ file, message: `there is no <xslt> ${wanted}` });
  }
  const places = xsltOverride !== undefined || isAbsolute(path) ? [path] : [path, join(dirname(file), path)];
  const found = places.find((place) => existsSync(place));
  if (found === undefined) throw new InputError({ file: path, message: 'there is no such stylesheet' });
  return found;
}

async function submit(body: Buffer, flags: Flags): Promise<void> {
  const api = connect();
  const submitted = await post(api, '/api/v1/jobs', { body }).catch((error: unknown) => {
    const faults = error instanceof Problem ? error.extra.faults : undefined;
    throw faults
      ? new InputError(faults).inFile(flags.saveXml ?? 'the generated job (see it with --dry-run)')
      : error;
  });
  await announce(api, submitted, flags);
}

async function xslt(words: string[]): Promise<void> {
  // These three decide what the other options are.
  const text = { type: 'string', multiple: true } as const;
  const { values: first } = parseArgs({
    args: words,
    strict: false,
    options: { 'job-xml': text, defaults: text, profile: text },
  });
  const given = (name: string): string[] => [first[name]].flat().filter((value) => typeof value === 'string');
  const defaults = await Defaults.read(given('defaults'));
  const file = given('job-xml').at(-1) ?? defaults.configurationFile;
  const configuration = file === undefined ? undefined : await readInput(file, readConfiguration);
  const options = configuration?.arguments ?? [];
  const values = defaultValues(
    options,
    file === undefined ? new Map<string, string>() : defaults.valuesFor(file, given('profile').at(-1)),
  );

  const command = commandFor(options, values).action(async (flags: Flags) => {
    if (flags.dryRun && flags.wait) throw new InputError('--dry-run submits nothing to --wait for');
    reserveExitCodes(flags);
    if (file === undefined || !configuration)
      throw new InputError('give --job-xml FILE, or set "jobxml" under [defaults] in bks-defaults');
    const missing = options.filter(({ name, optional, isFlag }) => !optional && !isFlag && !values.has(name));
    if (missing.length > 0)
      throw new InputError(`${file} requires ${missing.map(({ name }) => `--${name}`).join(', ')}`);

    const internal = writeXml(internalDocument(options, values, flags.whiteboard), {
      declaration: true,
      pretty: false,
    });
    if (flags.saveInternalXml)
      await writeFile(
        flags.saveInternalXml,
        writeXml(internalDocument(options, values, flags.whiteboard), { declaration: true }),
      );
    const { output, messages } = transform(stylesheetOf(configuration, file, flags), internal);
    process.stderr.write(messages);
    if (flags.saveXml) await writeFile(flags.saveXml, output);
    if (!flags.dryRun) await submit(output, flags);
    else if (!flags.saveXml && !flags.saveInternalXml) process.stdout.write(output);
  });
  await command.parseAsync(words, { from: 'user' });
}

export function define(workflow: Command): void {
  workflow
    .command('xslt')
    .description(SUMMARY)
    .helpOption(false)
    .allowUnknownOption()
    .argument('[options...]')
    .action(xslt);
}
