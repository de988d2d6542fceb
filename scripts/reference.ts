// Writes docs/reference/ from the schemas. With --check it only says whether those pages are current.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { environmentName } from '../libs/config/names.ts';
import { packageFile } from '../libs/paths/index.ts';
import { EVENTS } from '../schemas/events/index.ts';
import { QUEUES } from '../schemas/queues.ts';
import { SETTING_GROUPS } from '../schemas/settings/index.ts';
import type { TSchema } from '../schemas/types.ts';

const ORIGIN = '<!-- Made from schemas/ by "npm run reference". -->';

const code = (text: string): string => `\`${text}\``;
const row = (cells: string[]): string =>
  `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
const table = (header: string[], rows: string[][]): string =>
  [header, header.map(() => '---'), ...rows].map(row).join('\n');

function settingRow([name, schema]: [string, TSchema]): string[] {
  const choices = (schema.enum as string[] | undefined)?.map(code).join(', ');
  const meaning = [schema.writeOnly && '**Secret.**', schema.description, choices && `One of ${choices}.`];
  const usual: unknown = schema.default;
  const shown =
    usual === undefined || usual === ''
      ? ''
      : code(typeof usual === 'string' ? usual : JSON.stringify(usual));
  return [code(environmentName(name)), shown, meaning.filter(Boolean).join(' ')];
}

const settingsPage = `# Settings

${ORIGIN}

A setting comes from its flag, else the environment, else the TOML file, else its default. \`RETORT_PUBLIC_URL\` is
\`--public-url\` as a flag of \`up\` and \`serve\`, \`public_url\` in the file, and \`publicUrl\` in prose.

- The file is the one that \`--settings\` or \`RETORT_SETTINGS\` names, or else the first \`retort.toml\` in the working
  folder, \`~/.config/retort\` and \`/etc/retort\`. Its top level is overridden by \`[DEFAULT]\`, and that by the section
  named after the command, such as \`[up]\`.
- Outside the file, a list is separated by commas, and a map is JSON.
- A secret has no flag. In the environment, \`RETORT_…_FILE\` may name a file that holds it.

${Object.entries(SETTING_GROUPS)
  .map(
    ([group, settings]) =>
      `## ${group}\n\n${table(['Setting', 'Default', 'Meaning'], Object.entries<TSchema>(settings).map(settingRow))}`,
  )
  .join('\n\n')}
`;

function eventRow([key, { description, object }]: [
  string,
  { description: string; object: TSchema },
]): string[] {
  const required = (object.required ?? []) as string[];
  const fields = Object.keys((object.properties ?? {}) as object).map((name) =>
    code(required.includes(name) ? name : `${name}?`),
  );
  return [code(key), description, fields.join(', ')];
}

const eventsPage = `# Events

${ORIGIN}

Events are persistent JSON messages on the topic exchange \`retort.events\`, under the routing key
\`<service>.<object_type>.<status>\`:

\`\`\`json
{ "timestamp": "2026-01-02T03:04:05.678Z", "object_type": "test", "status": "new", "id": "retort:17", "object": {} }
\`\`\`

An event may come twice, with the same \`messageId\`, and events may overtake each other. Objects may gain fields.
\`retort events 'lab.#'\` follows the bus, and a running instance gives the full schemas at \`/api/v1/asyncapi.json\`.

${table(['Key', 'Meaning', 'Fields of `object`'], Object.entries(EVENTS).map(eventRow))}

## Standing queues

Each lab controller and the trigger have a queue besides these.

${table(
  ['Queue', 'Keys'],
  Object.entries<readonly string[]>(QUEUES).map(([name, keys]) => [
    code(`retort.${name}`),
    keys.map(code).join(', '),
  ]),
)}
`;

mkdirSync(packageFile('docs/reference'), { recursive: true });
for (const [name, page] of Object.entries({ settings: settingsPage, events: eventsPage })) {
  const filepath = packageFile(`docs/reference/${name}.md`);
  const text = await format(page, { ...(await resolveConfig(filepath)), filepath });
  if (!process.argv.includes('--check')) {
    writeFileSync(filepath, text);
  } else if (!existsSync(filepath) || readFileSync(filepath, 'utf8') !== text) {
    console.error(`docs/reference/${name}.md is out of date; run "npm run reference".`);
    process.exitCode = 1;
  }
}
