import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { describeFault } from '../../../libs/errors/index.ts';
import { packageFile } from '../../../libs/paths/index.ts';
import { MAX_TRIGGER_INTERVAL_SECONDS } from '../../../schemas/rules.ts';
import { runCommand } from '../../../test/support/command.ts';
import { MAX_REGEX_LENGTH } from './condition.ts';
import { MAX_EXPRESSION_LENGTH } from './expression.ts';
import { loadWithFallback } from './fallback.ts';
import { MAX_EXTENDS_DEPTH } from './inherit.ts';
import { parseRuleFiles, parseRules } from './parse.ts';
import { MAX_RULE_BYTES, readRuleTexts, ruleSource } from './sources.ts';

const SAMPLE = packageFile('services/trigger/samples/cki.yaml');
const folder = mkdtempSync(join(tmpdir(), 'retort-rules-'));
afterAll(() => rmSync(folder, { recursive: true }));

const faultsOf = (text: string) =>
  parseRuleFiles([{ file: 'r.yaml', text }])
    .get('r.yaml')
    .faults.map(describeFault);
const rule = (fields: object) => JSON.stringify({ r: { publish: { name: 'x' }, ...fields } });

test('every fault has its file, line and rule, also where the field is inherited', () => {
  const text = `.base:
  project_url: https://example.org/a/b
  conditions:
    c: {jmespath: "lenght(body) > \`0\`"}
one:
  .extends: .base
  variables:
    A: "{nmae}"
    B: "{"
  conditions:
    d: {jmespath: body.name, regex: "(?P<name>.+)"}
two:
  project_url: https://example.org/a/b
  ref: 6.10
  condition: {}
three:
  .extends: .bsae
`;
  expect(faultsOf(text)).toEqual([
    'r.yaml, line 4: rule "one", conditions.c.jmespath: JMESPath has no function "lenght"; did you mean "length"?',
    'r.yaml, line 8: rule "one", variables.A: no group (?P<nmae>...) defines {nmae}; did you mean "name"?',
    'r.yaml, line 9: rule "one", variables.B: "{" is not a plain {name}; double a brace to mean it literally',
    'r.yaml, line 15: rule "two", condition: unknown field "condition"; did you mean "conditions"?',
    'r.yaml, line 14: rule "two", ref: must be string, but is 6.1; put it in quotes',
    'r.yaml, line 16: rule "three": .extends names ".bsae", which is not defined; did you mean ".base"?',
  ]);
});

const captured = { c: { jmespath: 'body', regex: '(?P<v>.*)' } };
const chain = Array.from({ length: MAX_EXTENDS_DEPTH + 1 }, (_, n) => `.t${n}: {.extends: .t${n + 1}}`);

test.each([
  ['- a', 'must be a map of rules'],
  ['r: 1', '"r" must be a map'],
  ['r: {}\nr: {}', 'duplicated'],
  [rule({ variables: { A: null } }), 'must be string'],
  [rule({ conditions: null }), 'must be object'],
  [rule({ trigger_interval: MAX_TRIGGER_INTERVAL_SECONDS + 1 }), 'must be <='],
  ['r: {}', 'there is no action'],
  ['r: {.extends: s}\ns: {.extends: r}', 'circle: r -> s -> r'],
  [['r: {.extends: .t0}', ...chain].join('\n'), 'levels deep'],
  [rule({ project_url: 'https://example.org/a' }), 'this has project_url and publish'],
  [rule({ topic: 'lab.task*' }), 'is not a topic'],
  [rule({ conditions: { c: { jmespath: 'body.' } } }), 'JMESPath'],
  [rule({ conditions: { c: { jmespath: '{a: contains(body)}' } } }), 'contains() takes 2'],
  [rule({ conditions: { c: { jmespath: 'a'.repeat(MAX_EXPRESSION_LENGTH + 1) } } }), 'longer than'],
  [rule({ conditions: { c: { jmespath: 'a', regex: 'a'.repeat(MAX_REGEX_LENGTH + 1) } } }), 'longer than'],
  [rule({ conditions: { c: { jmespath: 'a', regex: '(?!x).*' } } }), 'use a second condition'],
  [rule({ conditions: captured, variables: { A: '{v.__class__}' } }), 'not a plain {name}'],
  [
    rule({ publish: undefined, conditions: captured, project_url: 'https://{v}/a' }),
    'cannot come from the message',
  ],
  [
    rule({ publish: undefined, conditions: captured, webhook: { url: 'https://example.org{v}' } }),
    'cannot come from the message',
  ],
  [rule({ publish: undefined, webhook: { url: 'file:///x' } }), 'not an http'],
  [
    rule({ publish: undefined, webhook: { url: 'https://example.org', headers: { Host: 'x' } } }),
    'cannot set the header',
  ],
  [rule({ publish: undefined, job: 'tasks: []' }), 'must be XML'],
])('faulty file %# is refused, with the reason', (text, words) => {
  expect(faultsOf(text)[0]).toContain(words);
});

test('later bases win, and null takes an inherited entry away', () => {
  const text = `.default: {publish: {name: x}, variables: {A: d, B: d, C: d, D: d}}
.one: {variables: {B: one, C: one}}
.two: {variables: {C: two}}
r: {.extends: [.one, .two], variables: {D: null}}`;
  expect(parseRules([{ file: 'r.yaml', text }])[0].variables(new Map())).toEqual({
    A: 'd',
    B: 'one',
    C: 'two',
  });
});

test('a file reads the same with a byte-order mark, in UTF-16 and with CRLF', () => {
  const clean = readFileSync(SAMPLE, 'utf8');
  const read = (text: Buffer) =>
    parseRules([{ file: 'r.yaml', text }]).map((each) => [each.name, each.variables(new Map())]);
  for (const saved of [
    Buffer.from(`\ufeff${clean}`),
    Buffer.from(`\ufeff${clean.replaceAll('\n', '\r\n')}`, 'utf16le'),
  ]) {
    expect(read(saved)).toEqual(read(Buffer.from(clean)));
  }
  expect(() => read(Buffer.from(clean, 'latin1'))).toThrow('r.yaml, line 5: this is not valid UTF-8');
});

test('a broken file falls back to its last good version, and so does all that a change breaks', () => {
  const file = (name: string, text: string) => ({ file: name, text });
  const before = [file('a', '.t: {publish: {name: x}}'), file('b', 'old: {.extends: .t}')];
  const inForce = (latest) =>
    [...loadWithFallback(latest, before).files].map(([name, { rules, faults }]) => [
      name,
      rules.map((r) => r.name),
      faults.length,
    ]);
  expect(inForce([before[0], file('b', 'new: ['), file('c', 'more: {.extends: .t}')])).toEqual([
    ['a', [], 0],
    ['b', ['old'], 1],
    ['c', ['more'], 0],
  ]);
  expect(inForce([file('a', ''), before[1]])).toEqual([
    ['a', [], 0],
    ['b', ['old'], 1],
  ]);
});

test("the first of CKI's variables that is set says where the rules are", () => {
  const env = {
    MESSAGE_TRIGGER_CONFIG_DIR: '/d',
    MESSAGE_TRIGGER_CONFIG: 'text',
    MESSAGE_TRIGGER_CONFIG_PATH: '/p',
  };
  expect(ruleSource('/s', env, '/data')).toEqual({ path: '/s' });
  expect(ruleSource(undefined, env, '/data')).toEqual({ path: '/d' });
  expect(ruleSource(undefined, { ...env, MESSAGE_TRIGGER_CONFIG_DIR: '' }, '/data')).toEqual({
    text: 'text',
  });
  expect(ruleSource(undefined, { MESSAGE_TRIGGER_CONFIG_PATH: '/p' }, '/data')).toEqual({ path: '/p' });
  expect(ruleSource(undefined, {}, '/data')).toEqual({ path: '/data/rules', mayBeAbsent: true });
});

test('a folder gives its YAML files, up to a size', async () => {
  for (const name of ['b.YML', 'a.yaml', '.a.yaml', 'a.yaml~', 'README'])
    writeFileSync(join(folder, name), '');
  expect((await readRuleTexts({ path: folder })).map(({ file }) => file)).toEqual([
    join(folder, 'a.yaml'),
    join(folder, 'b.YML'),
  ]);
  writeFileSync(join(folder, 'a.yaml'), '#'.repeat(MAX_RULE_BYTES + 1));
  await expect(readRuleTexts({ path: folder })).rejects.toThrow('larger than');
});

test('the examples are valid', async () => {
  const rules = parseRules(await readRuleTexts({ path: packageFile('examples/rules') }));
  expect(new Set(rules.map(({ action }) => action.kind))).toEqual(
    new Set(['gitlab', 'webhook', 'job', 'pipeline', 'publish']),
  );
});

test('the command tries a message and validates, without a server', async () => {
  const message = JSON.stringify({ topic: 't', headers: {}, body: { field: '7' } });
  const tried = await runCommand(['trigger', '--message', message, '--json'], {
    env: { MESSAGE_TRIGGER_CONFIG_PATH: SAMPLE },
  });
  expect(JSON.parse(tried.stdout)).toEqual({
    firings: [{ rule: 'merged', variables: { TEAM: "Müller's lab", NOTE: 'two\nlines\n' } }],
    misses: [{ rule: 'service', condition: 'path', reason: 'the value is missing' }],
  });
  const validated = await runCommand(['trigger', '--validate'], {
    env: { MESSAGE_TRIGGER_CONFIG: '\nr: {}' },
  });
  expect(validated).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('MESSAGE_TRIGGER_CONFIG, line 2: rule "r": there is no action'),
  });
});
