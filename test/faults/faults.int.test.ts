import { expect, test } from '@jest/globals';
import { doubleBookings } from './audit.ts';
import { runSuite } from './suite.ts';

test('nothing is lost or doubled when every part is killed, paused and cut off under load', async () => {
  const [result] = await runSuite({ seeds: [1], clustered: false, settleSeconds: 240, say: () => undefined });
  expect(result.findings).toEqual([]);
  expect(result.jobs).toBeGreaterThan(0);
  expect(result.tests).toBeGreaterThan(0);
}, 900_000);

test('the audit sees a system that is given out before its release', () => {
  const booked = (recipeId, scheduledAt) => ({
    key: 'scheduler.recipeset.scheduled',
    object: { scheduledAt, assignments: [{ recipeId, system: { fqdn: 'one' } }] },
  });
  const released = (at) => ({ key: 'lab.system.released', object: { recipeId: 1, at } });
  expect(doubleBookings([booked(1, '1'), booked(2, '3'), released('2')])).toEqual([]);
  expect(doubleBookings([booked(1, '1'), booked(2, '3'), released('4')])).toEqual([
    'one went to recipe 2 while 1 had it',
  ]);
});
