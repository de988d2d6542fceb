import { expect, test } from '@jest/globals';
import { childNamed, readXml } from '../../xml/index.ts';
import { junitXml, newJobView, readJob, resultsXml, rolledUp, rollUp } from '../index.ts';

const at = (seconds) => new Date(Date.UTC(2026, 0, 2, 3, 0, seconds)).toISOString();
const row = (id, path, result, seconds, message) => ({
  id,
  path,
  result,
  message,
  time: at(seconds),
  logs: [],
});

function finishedView() {
  const { job } = readJob(
    'recipeSets: [{recipes: [{role: SERVERS, tasks: [/a, /b, /c]}, {role: CLIENTS, tasks: [{name: /a, role: X}]}]}]',
  );
  const view = newJobView(job, 'ann', new Date(at(0)));
  const [server, client] = view.recipeSets[0].recipes;
  [server.system, client.system] = ['one.example.org', 'two.example.org'];
  const ran = {
    startedAt: at(0),
    finishedAt: at(3725),
    logs: [{ name: 'taskout.log', url: 'http://example.org/out' }],
  };
  Object.assign(server.tasks[0], ran, {
    status: 'Completed',
    result: 'Panic',
    results: [row(1, '/a/x', 'Skip', 2), row(2, '/a', 'Panic', 7, 'Oops \x1b')],
  });
  Object.assign(server.tasks[1], {
    status: 'Aborted',
    result: 'Warn',
    results: [row(3, '/', 'Warn', 9, 'External Watchdog Expired')],
  });
  Object.assign(client.tasks[0], { status: 'Cancelled', result: 'Warn' });
  return rolledUp(view);
}

test.each([
  ['Completed Completed', 'Completed'],
  ['Completed Cancelled Aborted', 'Aborted'],
  ['Aborted Queued', 'Queued'],
  ['Reserved Completed', 'Reserved'],
  ['Queued Running Installing', 'Running'],
])('%s roll up to %s', (statuses, status) => {
  expect(rollUp(statuses.split(' ').map((each) => ({ status: each, result: 'New' }))).status).toBe(status);
});

test('a task in results XML has its times, roles, logs and results', () => {
  expect(resultsXml(finishedView(), { only: { kind: 'T', id: 1 } })).toBe(
    `<task id="1" result="Panic" status="Completed" start_time="2026-01-02 03:00:00" finish_time="2026-01-02 04:02:05" duration="1:02:05" name="/a" role="None">
  <roles>
    <role value="None">
      <system value="one.example.org"/>
    </role>
    <role value="X">
      <system value="two.example.org"/>
    </role>
  </roles>
  <logs>
    <log name="taskout.log" href="http://example.org/out"/>
  </logs>
  <results>
    <result id="1" path="/a/x" result="Skip" start_time="2026-01-02 03:00:02">
      <logs/>
    </result>
    <result id="2" path="/a" result="Panic" start_time="2026-01-02 03:00:07">Oops \ufffd<logs/></result>
  </results>
</task>
`,
  );
});

test('only a library task has an rpm, and it can be submitted again', () => {
  const view = finishedView();
  Object.assign(view.recipeSets[0].recipes[0].tasks[1], { name: '/mm/ltp', library: { version: '1' } });
  const xml = resultsXml(view);
  expect(xml.match(/<rpm.*/g)).toEqual(['<rpm name="mm-ltp" path="/mnt/tests/mm/ltp"/>']);
  expect(readJob(xml).warnings).toEqual([]);
});

test('the job has the rolled-up words, and can leave out its logs', () => {
  const xml = resultsXml(finishedView(), { logs: false });
  expect(readXml(xml).attributes).toMatchObject({
    id: '1',
    owner: 'ann',
    status: 'Waiting',
    result: 'Panic',
  });
  expect(xml).not.toContain('<log');
});

test('JUnit has a case for each finished task and each result, and a panic is a failure', () => {
  const suites = readXml(junitXml(finishedView().recipeSets[0].recipes)).children;
  const outcome = (each) => ['failure', 'error', 'skipped'].find((name) => childNamed(each, name));
  expect(suites[0].attributes).toEqual({
    id: 'R:1',
    name: '',
    hostname: 'one.example.org',
    tests: '5',
    skipped: '1',
    failures: '2',
    errors: '2',
  });
  expect(
    suites
      .flatMap(({ children }) => children)
      .map((each) => [each.attributes.name, each.attributes.time, outcome(each)]),
  ).toEqual([
    ['(main)', undefined, 'failure'],
    ['x', '2', 'skipped'],
    ['(none)', '5', 'failure'],
    ['(main)', undefined, 'error'],
    ['(none)', undefined, 'error'],
    ['(main)', undefined, 'skipped'],
  ]);
});
