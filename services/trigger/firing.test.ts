import { expect, test } from '@jest/globals';
import { readTokenNames } from './actions/gitlab.ts';
import { MAX_ATTEMPTS, pauseAfter, retryAfterMs } from './actions/outcome.ts';
import { firingFor, MAX_FIRING_BYTES } from './firing.ts';
import { brokerUrls } from './foreign.ts';
import { causesOf, lineageOf, MAX_CHAIN } from './lineage.ts';
import { RuleBook } from './rules/book.ts';
import { parseRules } from './rules/parse.ts';

const NOW = Date.parse('2026-01-02T03:04:05Z');
const book = new RuleBook(
  parseRules([{ file: 'r.yaml', text: 'r: {webhook: {url: "https://example.org/secret"}}' }]),
);

function firing(body: unknown, environment?: string) {
  const message = { topic: 't', headers: {}, body };
  return firingFor(book.match(message)[0], { message, id: 'm' }, environment, new Date(NOW));
}

test('only production fires, if an environment is named', () => {
  expect([undefined, 'production', 'staging', ''].map((name) => firing(1, name).state)).toEqual([
    'pending',
    'pending',
    'skipped',
    'skipped',
  ]);
  expect(firing(1, 'staging').dueAt).toBeUndefined();
});

test("a firing hides its webhook's path, and fails if it is too large to store", () => {
  expect(firing(1).target).toBe('https://example.org');
  expect(firing('x'.repeat(MAX_FIRING_BYTES))).toMatchObject({
    state: 'failed',
    outcome: expect.stringContaining('larger than'),
  });
});

test.each([
  [{ 'retry-after': '7', 'ratelimit-reset': '1' }, 7000],
  [{ 'retry-after': 'Fri, 02 Jan 2026 03:04:15 GMT' }, 10_000],
  [{ 'ratelimit-reset': String(NOW / 1000 + 30) }, 30_000],
  [{ 'ratelimit-resettime': 'Fri, 02 Jan 2026 03:05:05 GMT' }, 60_000],
  [{ 'retry-after': '3601' }, 3_600_000],
  [{}, undefined],
])('%j asks for a pause of %j ms', (headers, ms) => {
  expect(retryAfterMs(new Headers(headers), NOW)).toBe(ms);
});

test('pauses grow, and attempts end', () => {
  const pauses = [1, 2, 3, MAX_ATTEMPTS - 1, MAX_ATTEMPTS].map((attempts) =>
    pauseAfter({ is: 'unclear', words: '' }, attempts),
  );
  expect(pauses).toEqual([1000, 2000, 4000, 900_000, undefined]);
  expect(pauseAfter({ is: 'failed', words: '' }, 1)).toBeUndefined();
});

test.each([
  ['intake.job.finished', { id: '7', object: { checkoutId: 'other:1' } }, ['job 7']],
  ['lab.task.finished', { id: '3', object: { jobId: 7 } }, ['job 7']],
  ['datawarehouse.test.new', { id: 'retort:job-7-task-3' }, ['job 7']],
  ['datawarehouse.checkout.ready_to_report', { id: 'other:1' }, ['checkout other:1']],
  ['builder.pipeline.finished', { id: '2' }, ['pipeline 2']],
  [
    'x',
    { object_kind: 'pipeline', object_attributes: { id: 5 }, project: { web_url: 'https://example.org/A' } },
    ['gitlab https://example.org/a 5'],
  ],
  ['x', null, []],
])('a message on %s is traced to its cause', (topic, body, causes) => {
  expect(causesOf({ topic, headers: {}, body })).toEqual(causes);
});

test('a rule is stopped when it is among its own causes, or the chain is too long', () => {
  expect(lineageOf('c', [{ ruleKey: 'b', chain: ['a'] }])).toEqual({ chain: ['a', 'b'] });
  expect(lineageOf('a', [{ ruleKey: 'b', chain: ['a'] }]).fault).toBe('the rule feeds itself: a -> b -> a');
  const chain = Array.from({ length: MAX_CHAIN - 1 }, (_, n) => `r${n}`);
  expect(lineageOf('z', [{ ruleKey: 'y', chain }]).fault).toContain('feed each other');
});

test("CKI's variables name a broker and GitLab's tokens", () => {
  const env = {
    RABBITMQ_HOST: 'a.example.org  b.example.org',
    RABBITMQ_PORT: '443',
    RABBITMQ_USER: 'u',
    RABBITMQ_PASSWORD: 'p@/',
  };
  expect(brokerUrls(env).sort()).toEqual([
    'amqps://u:p%40%2F@a.example.org:443/%2F',
    'amqps://u:p%40%2F@b.example.org:443/%2F',
  ]);
  expect([...readTokenNames('{"https://GitLab.example.org/": "A"}')]).toEqual([['gitlab.example.org', 'A']]);
  expect(() => readTokenNames('gitlab.example.org')).toThrow('GITLAB_TOKENS must map');
});
