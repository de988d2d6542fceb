import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { SERVICE_NAMES } from '../../schemas/services.ts';
import { labOf, orderOf, releaseOf } from '../../test/support/orders.ts';
import { TestRetort } from '../../test/support/retort.ts';
import { spawnScheduler } from '../../test/support/scheduler.ts';
import { until } from '../../test/support/until.ts';
import { Terms } from './terms.ts';

const SETS = 90;
const NAMES = ['a', 'b', 'c', 'd'];

let retort;
const copies = [];
beforeAll(async () => {
  retort = await TestRetort.start([], {
    without: SERVICE_NAMES.filter((name) => !['web', 'scheduler'].includes(name)),
  });
});
afterAll(async () => {
  // Gently, because the open transaction of a killed copy would keep its database from being dropped.
  for (const { child } of copies) child.kill('SIGCONT');
  await Promise.all(copies.map((copy) => copy.end('SIGTERM')));
  await retort.stop();
});

async function startCopy() {
  const copy = await spawnScheduler(retort);
  copies.push(copy);
  await until('an answer', () => copy.api.get('/api/v1/queue/totals'));
  return copy;
}
const isActive = async ({ api }) => (await api.get('/termz')).id !== undefined;

test('a standby takes over from a paused copy and from a killed one, and no system is given out twice', async () => {
  const events = await retort.collect('scheduler.recipeset.scheduled');
  const first = await startCopy();
  const second = await startCopy();
  expect([await isActive(first), await isActive(second)]).toEqual([true, false]);

  await retort.publish('lab.controller.started', 'lab', labOf('lab'));
  const policy = [{ permissions: ['view', 'reserve'], everybody: true }];
  await second.api.put('/api/v1/systems', {
    systems: NAMES.map((fqdn) => ({ fqdn, kind: 'ssh', lab: 'lab', policy })),
  });
  await expect(second.api.get('/api/v1/systems/e')).rejects.toThrow('There is no system e');
  for (let id = 1; id <= SETS; id++) {
    await retort.publish(
      'intake.recipeset.queued',
      id,
      orderOf(id, id % 5 === 0 ? ['', ''] : [''], { by: `user${id % 3}` }),
    );
  }

  // The lab's part. An event may come twice, but then with the same id.
  const started = new Map();
  async function runUntil(count) {
    while (started.size < count) {
      const { object, messageId } = await until('an assignment', () => events.shift());
      expect(started.get(object.id) ?? messageId).toBe(messageId);
      started.set(object.id, messageId);
      for (const { recipeId, system } of object.assignments) {
        await retort.publish('lab.system.released', system.fqdn, releaseOf(system.fqdn, 'lab', recipeId));
      }
    }
  }

  await runUntil(20);
  first.child.kill('SIGSTOP');
  await until('the takeover', () => isActive(second));
  first.child.kill('SIGCONT');
  await runUntil(50);
  await until('the first copy to stand down', async () => !(await isActive(first)));

  // As if it died in the middle of a step: the transaction stays open, with its lock on the term.
  const { client } = retort.db('web');
  const session = client.startSession();
  const terms = new Terms(client.db(`${retort.settings.namespace}_scheduler`), 0);
  const term = await terms.current();
  await second.end('SIGKILL');
  session.startTransaction();
  // If it really did, there is such a transaction already.
  await terms.fence(term, session).catch((error) => expect(error.codeName).toBe('WriteConflict'));
  await until('the second takeover, well before MongoDB would give up', () => isActive(first), 45_000);
  await session.endSession();
  await runUntil(SETS);

  // Whatever the timing, each system's history must alternate between taken and released.
  await until(
    'the last release',
    async () => (await first.api.get('/api/v1/queue/totals')).systems.running === 0,
  );
  const histories = await Promise.all(
    NAMES.map((name) => first.api.all(`/api/v1/systems/${name}/history`, { field: 'reservation' })),
  );
  for (const history of histories.map((changes) => changes.reverse())) {
    expect(history.map(({ from }) => from)).toEqual([undefined, ...history.slice(0, -1).map(({ to }) => to)]);
  }
  const taken = histories.flat().flatMap(({ to }) => to ?? []);
  expect([taken.length, new Set(taken).size]).toEqual([SETS * 1.2, SETS * 1.2]);
});
