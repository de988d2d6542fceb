// Two real harnesses in two sandboxes, which meet through the lab controller.
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { scheduledSet, TestLab } from './support/lab.ts';
import { TestRetort } from './support/retort.ts';
import { summaryOf } from './support/run.ts';

let retort;
let lab;

beforeAll(async () => {
  retort = await TestRetort.start(['lab-controller']);
  lab = await TestLab.of(retort);
});
afterAll(() => retort.stop());

/** Each side is a list of scripts. */
async function runPair(serverScripts, clientScripts) {
  const side = (role, scripts) => ({ tasks: scripts.map((run) => ({ role, run })) });
  const { recipes } = await lab.submit(
    scheduledSet(side('SERVERS', serverScripts), side('CLIENTS', clientScripts)),
  );
  return Promise.all(recipes.map(({ id }) => lab.outcome(id)));
}

const outputOf = async ({ logs }) =>
  (await fetch(logs.find(({ name }) => name === 'taskout.log').url)).text();

test('a client waits for its server, and a state means nothing to the next task', async () => {
  const [server, client] = await runPair(
    [
      'rstrnt-sync-block -s HELLO $CLIENTS && date +%s%N && rstrnt-sync-set -s READY',
      'rhts-sync-block -s TRIED $CLIENTS',
    ],
    [
      'rstrnt-sync-set -s HELLO; rstrnt-sync-block -s FAILED -s READY $SERVERS && date +%s%N',
      'echo $RECIPE_MEMBERS; ! rstrnt-sync-block -s READY --timeout 0 $SERVERS && rhts-sync-set -s TRIED',
    ],
  );

  expect([...server.tasks, ...client.tasks].map(summaryOf)).toEqual(
    Array(4).fill('Completed: Pass exit_code'),
  );
  expect(BigInt(await outputOf(client.tasks[0]))).toBeGreaterThan(BigInt(await outputOf(server.tasks[0])));
  expect(await outputOf(client.tasks[1])).toBe(
    `${server.system} ${client.system}\nrstrnt-sync-block: ${server.system} did not reach READY in time\n`,
  );
});

test('when the server dies, its client ends with a result that says so', async () => {
  const [server, client] = await runPair(
    ['rstrnt-sync-block -s HELLO $CLIENTS; kill -KILL $PPID'],
    ['rstrnt-sync-set -s HELLO; rstrnt-sync-block -s READY $SERVERS'],
  );

  expect(server.status).toBe('Aborted');
  expect(client.tasks[0].results[0]).toMatchObject({
    path: 'sync',
    result: 'Warn',
    message: `The recipe on ${server.system} ended without reaching the state READY`,
  });
});

test("a server's task that fails early does not hold its client, and both go on", async () => {
  const [server, client] = await runPair(['exit 1', 'true'], ['rstrnt-sync-block -s READY $SERVERS', 'true']);

  expect(server.tasks.map(summaryOf)).toEqual(['Completed: Fail exit_code', 'Completed: Pass exit_code']);
  expect(client.tasks.map(summaryOf)).toEqual(['Completed: Warn sync', 'Completed: Pass exit_code']);
});
