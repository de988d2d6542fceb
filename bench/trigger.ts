// What an event costs the trigger with many rules, against what it costs with ten. The same ten concern it in both.
import { parseArgs } from 'node:util';
import type { Delivery } from '../libs/bus/index.ts';
import type { Page } from '../schemas/page.ts';
import type { Firing } from '../schemas/rules.ts';
import { hear } from '../services/trigger/listener.ts';
import { RuleBook } from '../services/trigger/rules/book.ts';
import { parseRules } from '../services/trigger/rules/parse.ts';
import { TestRetort } from '../test/support/retort.ts';
import { provideTestServers } from '../test/support/servers.ts';
import { until } from '../test/support/until.ts';

const FEW = 10;
const TOPICS_HEARD = 2;

const { values: options } = parseArgs({
  options: {
    rules: { type: 'string', default: '1000' },
    events: { type: 'string', default: '20000' },
    rounds: { type: 'string', default: '5' },
  },
});
const [many, events, rounds] = [Number(options.rules), Number(options.events), Number(options.rounds)];

/** The four ways in which a rule names its topic. */
function naming(index: number, source: string): { topic?: string; conditions?: object } {
  const ways = [
    { topic: `${source}.test.*` },
    { topic: `${source}.#` },
    { conditions: { topic: { jmespath: 'topic', regex: `${source}\\.test\\..+` } } },
    { conditions: { topic: { jmespath: `topic == '${source}.test.new'` } } },
  ];
  return ways[index % ways.length] ?? {};
}

function rulesOf(count: number): object {
  const rules = Array.from({ length: count }, (_, index): [string, object] => {
    const { topic, conditions } = naming(index, `source${index < FEW ? index % TOPICS_HEARD : index}`);
    const path = { jmespath: 'body.object.path', regex: `suite${index}\\.(?P<name>.+)` };
    const failed = { jmespath: "body.object.status == 'FAIL'" };
    const rule = { topic, conditions: { ...conditions, path, failed }, variables: { NAME: '{name}' } };
    return [`rule${index}`, { ...rule, publish: { name: 'failed' } }];
  });
  return { ...Object.fromEntries(rules), last: { topic: 'bench.round.ended', publish: { name: 'ended' } } };
}

/** Tests that pass, so that the cost is that of deciding, not of firing. */
function messagesOf(statusOf: (index: number) => string): { key: string; body: string; messageId: string }[] {
  return Array.from({ length: events }, (_, index) => {
    const object = {
      id: `ci:${index}`,
      origin: 'ci',
      path: `suite${index % 20}.case${index}`,
      status: 'PASS',
    };
    const body = JSON.stringify({
      timestamp: '2026-01-02T03:04:05Z',
      object_type: 'test',
      id: object.id,
      object,
    });
    return { key: `source${index % TOPICS_HEARD}.test.${statusOf(index)}`, body, messageId: String(index) };
  });
}

/** Takes turns between the two sizes, and prints the medians. */
async function compare(
  title: string,
  millisecondsWith: (count: number) => Promise<number> | number,
): Promise<void> {
  const times = new Map<number, number[]>([FEW, many].map((count) => [count, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const [count, taken] of times) taken.push(await millisecondsWith(count));
  }
  // The first round only warms up.
  const [few = 0, most = 0] = [...times.values()].map(
    (taken) => taken.slice(1).sort((a, b) => a - b)[rounds >> 1],
  );
  const perEvent = (ms: number): string => `${((ms * 1000) / events).toFixed(1)} µs`;
  console.log(
    `${title}: ${perEvent(few)} an event with ${FEW} rules, ${perEvent(most)} with ${many}; ratio ${(most / few).toFixed(2)}`,
  );
}

function decide(statusOf: (index: number) => string): (count: number) => number {
  const deliveries = messagesOf(statusOf).map(({ key, body, messageId }): Delivery => ({
    key,
    content: Buffer.from(body),
    headers: {},
    messageId,
    correlationId: undefined,
  }));
  return (count) => {
    const book = new RuleBook(parseRules([{ file: 'bench', text: JSON.stringify(rulesOf(count)) }]));
    const started = performance.now();
    for (const delivery of deliveries) book.match(hear(delivery).message);
    return performance.now() - started;
  };
}

await compare(
  'Reading and matching',
  decide(() => 'new'),
);
await compare(
  'The same, each event with a topic never seen',
  decide((index) => `word${index}`),
);

const stopServers = await provideTestServers();
const retort = await TestRetort.start(['trigger']);
try {
  const messages = messagesOf(() => 'new');
  let ended = 0;
  await compare('Through the broker and the service', async (count) => {
    await retort.api.put('/api/v1/rules/bench', rulesOf(count));
    const started = Date.now();
    await retort.bus.publish([
      ...messages,
      { key: 'bench.round.ended', body: '{}', messageId: `end${++ended}` },
    ]);
    const last = await until('the end of the round', async () => {
      const { items } = await retort.api.get<Page<Firing>>('/api/v1/firings', { rule: 'last' });
      return items.length === ended && items[0];
    });
    return Date.parse(last.createdAt) - started;
  });
} finally {
  await retort.stop();
  await stopServers();
}
