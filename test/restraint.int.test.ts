// What restraintd 0.4.14 says to a lab controller, and what it insists on hearing. The daemon itself runs in
// restraint.slow.test.ts.
import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { parseXml } from '@rgrove/parse-xml';
import { apiUrlOf, manualSystem, scheduledSet, TestLab, treeAt } from './support/lab.ts';
import { serveFiles } from './support/file-server.ts';
import { TestRetort } from './support/retort.ts';
import { summaryOf } from './support/run.ts';

let retort, lab, files;

beforeAll(async () => {
  files = await serveFiles({ '/vmlinuz': Buffer.from('kernel'), '/initrd.img': Buffer.from('initrd') });
  retort = await TestRetort.start(['lab-controller'], { allowedHosts: [files.host] });
  lab = await TestLab.of(retort);
});
afterAll(async () => {
  files.close();
  await retort.stop();
});

const descendants = (node, name) =>
  (node.children ?? []).flatMap((child) => (child.name === name ? [child] : descendants(child, name)));
const read = async ({ logs }, name) => (await fetch(logs.find((log) => log.name === name).url)).text();

test('a recipe from its first HEAD to an abort', async () => {
  const system = manualSystem(1);
  const tasks = [{ run: 'echo hello' }, { run: 'rstrnt-abort' }, { run: 'true' }];
  const { recipes } = await lab.submit(scheduledSet({ system, tree: treeAt(files.url), tasks }));
  const [
    {
      id,
      tasks: [first, second, third],
    },
  ] = recipes;
  const root = new URL(await apiUrlOf(retort.settings.labUrl, system));
  // Its start-up script adds a slash to a URL that ends in one.
  const recipe = `${root.pathname}/recipes/${id}/`;

  function say(method, path, body, more) {
    const type = method === 'POST' ? 'application/x-www-form-urlencoded' : 'text/plain';
    // Calls that it relays for the rstrnt-* commands keep their Host.
    const headers = { host: 'localhost:8081', ...(body && { 'content-type': type }), ...more };
    return new Promise((resolve, reject) => {
      const options = { host: root.hostname, port: root.port, method, path, headers, agent: false };
      request(options, async (reply) =>
        resolve({ status: reply.statusCode, headers: reply.headers, body: await buffer(reply) }),
      )
        .on('error', reject)
        .end(body);
    });
  }
  const accepted = async (...call) => expect([call[1], (await say(...call)).status]).toEqual([call[1], 204]);
  const status = (task, word, times = 'stime=0&etime=0') =>
    accepted('POST', `${recipe}tasks/${task.id}/status`, `${times}&status=${word}`);

  // With a charset, or without a length, it would wait for a minute and ask again.
  const { headers } = await say('HEAD', recipe);
  expect([headers['content-type'], Number(headers['content-length']) > 0]).toEqual(['application/xml', true]);

  // It rejects the whole recipe over a task without a source, and crashes on one without a name.
  const listed = descendants(parseXml((await say('GET', recipe)).body.toString()), 'task');
  const sources = listed.map((task) => descendants(task, 'fetch')[0].attributes.url);
  expect(listed.map(({ attributes }) => [attributes.id, attributes.name])).toEqual(
    [first, second, third].map((task) => [String(task.id), task.name]),
  );

  await status(first, 'Running');
  await status(first, 'Running');
  // It aborts a task whose metadata has no name.
  expect(gunzipSync((await say('GET', new URL(sources[0]).pathname)).body).toString()).toMatch(
    /\[General\]\nname=[^]*entry_point=[^]*echo hello/,
  );
  await accepted('POST', `${recipe}watchdog`, 'seconds=2400');

  const result = await say(
    'POST',
    `${recipe}tasks/${first.id}/results/`,
    'score=3.7&no_plugins=%01&path=one&result=PASS',
  );
  expect([result.status, result.headers.location]).toEqual([
    201,
    expect.stringMatching(new RegExp(`^/recipes/${id}/tasks/${first.id}/results/\\d+$`)),
  ]);
  // The command sends the log to that path at restraintd, which serves only /recipes/ and adds the root again.
  const log = `${root.pathname}${result.headers.location}/logs/a%20b.log`;
  await accepted('PUT', log, 'abc', { 'content-range': 'bytes 0-2/5' });
  await accepted('PUT', log, 'de', { 'content-range': 'bytes 3-4/5' });
  for (const [text, range] of [
    ['hel', '0-2'],
    ['lo\n', '3-5'],
  ]) {
    await accepted('PUT', `${recipe}tasks/${first.id}/logs/taskout.log`, text, {
      'content-range': `bytes ${range}/*`,
      'log-level': '2',
    });
  }
  await status(first, 'Completed', 'stime=1767322800&etime=1767322801');

  // A 4xx counts as delivered. Anything else but success it would send again for ever.
  expect((await say('POST', `${recipe}tasks/${first.id}/results/`, 'path=late&result=FAIL')).status).toBe(
    409,
  );

  // rstrnt-abort: no word about the recipe, and the later task was never Running.
  await status(second, 'Running');
  await status(second, 'Aborted');
  await status(third, 'Aborted');

  const outcome = await lab.outcome(id);
  expect([summaryOf(outcome.tasks[0]), ...outcome.tasks.slice(1).map((task) => task.status)]).toEqual([
    'Completed: Pass one',
    'Aborted',
    'Aborted',
  ]);
  expect(outcome.tasks[0].results[0].score).toBe(4);
  expect([
    await read(outcome.tasks[0], 'taskout.log'),
    await read(outcome.tasks[0].results[0], 'a b.log'),
  ]).toEqual(['hello\n', 'abcde']);
});
