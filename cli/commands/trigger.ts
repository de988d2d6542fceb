import { type Command, Option } from 'commander';
import { loadSettings } from '../../libs/config/index.ts';
import { InputError } from '../../libs/errors/index.ts';
import { readJson } from '../../libs/text/json.ts';
import { checker } from '../../libs/validation/index.ts';
import type { Page } from '../../schemas/page.ts';
import { type Firing, Message } from '../../schemas/rules.ts';
import { RuleBook } from '../../services/trigger/rules/book.ts';
import { parseRules } from '../../services/trigger/rules/parse.ts';
import { readRuleTexts, ruleSource } from '../../services/trigger/rules/sources.ts';
import { readInput } from '../files.ts';
import { addInstanceFlags, connect } from '../instance.ts';
import { printable, printJson, printTable } from '../output.ts';

interface Options {
  validate?: boolean;
  message?: string;
  fire?: boolean;
  firings?: boolean;
  json?: boolean;
  dataDir?: string;
}

const parseMessage = (input: Uint8Array | string): Message => checker(Message)(readJson(input));

async function readMessage(given: string): Promise<Message> {
  if (given === '-' || given.startsWith('@')) return readInput(given.replace(/^@/, ''), parseMessage);
  try {
    return parseMessage(given);
  } catch (error) {
    throw error instanceof InputError ? error.inFile('--message') : error;
  }
}

async function readBook(path: string | undefined, { dataDir }: Options): Promise<RuleBook> {
  const settings = loadSettings({ flags: { dataDir } });
  const source = ruleSource(path ?? settings.triggerRules, process.env, settings.dataDir);
  // Rules that are not there are a mistake here, though the service gets by without any.
  return new RuleBook(parseRules(await readRuleTexts({ ...source, mayBeAbsent: false })));
}

function showRules({ rules }: RuleBook, { json }: Options): void {
  const rows = rules.map(({ name, action, topics }) => ({ name, action: action.kind, topics }));
  if (json) return printJson({ rules: rows });
  if (rows.length > 0)
    printTable(
      ['RULE', 'ACTION', 'TOPICS'],
      rows.map(({ name, action, topics }) => [name, action, topics.join(' ')]),
    );
  console.log(rows.length === 1 ? '1 rule is valid.' : `${rows.length} rules are valid.`);
}

function tryMessage(book: RuleBook, message: Message, { json }: Options): void {
  const [matches, misses] = [book.match(message), book.misses(message)];
  if (json)
    return printJson({
      firings: matches.map(({ rule, variables }) => ({ rule: rule.name, variables })),
      misses,
    });
  const lines = [
    ...matches.flatMap(({ rule, variables, action }) => [
      `${rule.name}: would fire (${action.kind}: ${action.kind === 'webhook' ? action.url : rule.action.target})`,
      ...Object.entries(variables).map(([name, value]) => `  ${name}=${JSON.stringify(value)}`),
    ]),
    ...misses.map(({ rule, condition, reason }) => `${rule}: condition "${condition}" fails: ${reason}`),
  ];
  console.log(printable(lines.join('\n')));
}

function showFirings({ items }: Page<Firing>, { json }: Options): void {
  if (json) return printJson({ firings: items });
  if (items.length === 0) return console.log('No rule has fired.');
  const rows = items.map(({ createdAt, rule, target, state, outcome }) => [
    createdAt,
    rule,
    target,
    state,
    outcome,
  ]);
  printTable(['TIME', 'RULE', 'TARGET', 'STATE', 'OUTCOME'], rows);
}

async function run(path: string | undefined, options: Options): Promise<void> {
  const message = options.message === undefined ? undefined : await readMessage(options.message);
  if (options.fire || options.firings) {
    if (path !== undefined)
      throw new InputError('--fire and --firings use the rules of the running instance, and take no file');
    if (options.fire && !message) throw new InputError('--fire needs --message');
    showFirings(
      await (message ? connect().post('/api/v1/firings', message) : connect().get('/api/v1/firings')),
      options,
    );
  } else if (message) {
    tryMessage(await readBook(path, options), message, options);
  } else if (options.validate) {
    showRules(await readBook(path, options), options);
  } else {
    throw new InputError(
      'give --validate, --message or --firings; to listen to the bus, run "retort serve trigger"',
    );
  }
}

export function define(command: Command): void {
  command
    .argument('[rules]', 'a rule file or folder, in place of the configured one')
    .option('--validate', 'check the rules, and list them')
    .option(
      '--message <json>',
      'say what each rule makes of {topic, headers, body}; or @FILE, or - for standard input',
    )
    .option('--fire', 'hand the message to the running instance, whose rules then fire')
    .addOption(new Option('--firings', "list the running instance's latest firings").conflicts('message'))
    .option('--json', 'print JSON')
    .action(run);
  addInstanceFlags(command);
}
