import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Problem } from '../../../libs/errors/index.ts';
import { scheduledSet } from '../../../test/support/lab.ts';
import { planRuns } from './plan.ts';
import * as progress from './progress.ts';
import { finalStatus, isFinished, isOver, recipeResult, taskResult } from './run.ts';
import * as trouble from './trouble.ts';

const NOW = 1_000_000;
const PANIC = 'Kernel panic - not syncing: Fatal exception';
const OOPS = 'Oops: 0002 [#1] SMP';

const planned = (wish) => planRuns(scheduledSet({ system: { kind: 'netboot' }, ...wish }))[0];
const booting = (wish) => progress.switchedOn(progress.beginInstall(planned(wish)), 1800, NOW);
const idOf = (run, position) => run.state.tasks[position % run.state.tasks.length].id;

const start = (position) => (run) => progress.startTask(run, idOf(run, position), NOW);
const complete = (position) => (run) => progress.completeTask(run, idOf(run, position), NOW);
const giveUp = (position, message) => (run) => progress.abortTask(run, idOf(run, position), message, NOW);
const report =
  (position, result, path = '/') =>
  (run) =>
    progress.addResult(run, { taskId: idOf(run, position), path, result }, NOW);
const see =
  (text, kind = 'panic') =>
  (run) =>
    trouble.sight(run, { kind, text, offset: 0 }, NOW);
const checkIn = (step) => (run) => progress.checkIn(run, step, NOW);
const settle = (run) => trouble.settle(run, 600, NOW);
const comeBack = (run) => progress.heardFrom(run, NOW);
const expire = (run) => trouble.expire(run, NOW);
const cancel = (run) => trouble.cancel(run, 'Not needed', NOW);
const fault = (run) => trouble.labFault(run, 'No power', NOW);

const after = (run, ...steps) => steps.reduce((before, step) => step(before), run);
const verdicts = (run) =>
  run.state.tasks.map((task) => [task.status, taskResult(run, task), task.ending].join(' ').trim());
const two = { tasks: [{}, {}] };

describe('a crash', () => {
  test('ends the running task, and the next runs when the system is back', () => {
    const down = after(booting(two), start(0), see(OOPS), see(PANIC), settle, see(`---[ end ${PANIC} ]---`));
    expect(down.state.watchdog).toEqual({ at: NOW + 600_000, action: 'restart' });
    expect(down.results.map(({ message }) => message)).toEqual([OOPS]);
    expect(verdicts(after(down, comeBack, start(1), report(1, 'Pass'), complete(1)))).toEqual([
      'Aborted Panic panic',
      'Completed Pass exit',
    ]);
  });

  test('that the kernel survives marks the task, and cuts its time', () => {
    const oopsed = after(booting(two), start(0), see(OOPS));
    expect(progress.secondsLeft(oopsed, NOW)).toBe(600);
    expect(verdicts(after(oopsed, report(0, 'Pass'), complete(0)))).toEqual([
      'Completed Panic panic',
      'Waiting New',
    ]);
  });

  test('at boot is the failure of check-install, but of no other task', () => {
    const checked = after(booting({ tasks: [{ builtin: 'check-install' }, {}] }), see(PANIC), settle);
    const unchecked = after(booting(two), see(PANIC), settle);
    expect(verdicts(checked)).toEqual(['Aborted Panic panic', 'Aborted Warn never_ran']);
    expect(unchecked.state.tasks.map(({ ending }) => ending)).toEqual(['never_ran', 'never_ran']);
    expect(unchecked.results[0]).toMatchObject({ path: 'boot', result: 'Panic', remark: false });
  });

  test('that a task declares is no failure, up to a limit', () => {
    const crash = (run) => after(run, see(PANIC), settle, comeBack);
    const run = after(
      booting({ tasks: [{ expectCrash: true }] }),
      start(0),
      ...Array(trouble.MAX_EXPECTED_CRASHES).fill(crash),
    );
    expect(verdicts(after(run, report(0, 'Pass'), complete(0)))).toEqual(['Completed Pass exit']);
    expect(verdicts(crash(run))).toEqual(['Aborted Panic panic']);
  });

  test.each([
    ['panics', [see(PANIC), settle], 'Aborted Panic panic'],
    ['hangs', [expire], 'Aborted Fail watchdog'],
  ])('of a kernel that %s while it is installed keeps later tasks off the old one', (_, steps, verdict) => {
    const run = after(booting({ tasks: [{ builtin: 'kernel-install' }, {}] }), start(0), ...steps);
    expect(verdicts(run)).toEqual([verdict, 'Aborted Warn never_ran']);
    expect(run.state).toMatchObject({ down: true });
    expect(run.state.fault).toBeUndefined();
  });
});

describe('an install', () => {
  const failure = see('Press enter to exit.', 'install-failure');

  test('fails by its console only until it is done', () => {
    expect(after(booting(two), checkIn('startedAt'), failure, settle).results[0]).toMatchObject({
      path: 'install',
      result: 'Fail',
    });
    expect(isOver(after(booting(two), checkIn('finishedAt'), failure, settle))).toBe(false);
  });

  test("that never starts is the lab's fault, and one that never ends is not", () => {
    expect(after(booting(two), expire).state.fault).toMatch(/was not heard from/);
    expect(after(booting(two), checkIn('startedAt'), expire).state).not.toHaveProperty('fault');
  });
});

test('a local time-out is known by its message, or by the result of restraint’s plugin', () => {
  const run = after(booting({ tasks: [{}, {}, {}, {}] }), start(0), giveUp(0, 'Local watchdog expired'));
  const ended = after(
    run,
    start(1),
    report(1, 'Warn', '/10_localwatchdog'),
    giveUp(1),
    start(2),
    giveUp(2),
    giveUp(3),
  );
  expect(ended.state.tasks.map(({ ending }) => ending)).toEqual([
    'watchdog',
    'watchdog',
    'aborted',
    'never_ran',
  ]);
});

test.each([
  ['always', 'Pass', true],
  ['onabort', 'Fail', false],
  ['onfail', 'Warn', false],
  ['onfail', 'Panic', true],
  ['onwarn', 'Warn', true],
  ['onwarn', 'Skip', false],
])('reservesys with when=%s, after %s: %s', (when, result, reserved) => {
  const run = after(
    booting({ tasks: [{}], reservesys: { when, duration: 60 } }),
    start(0),
    report(0, result),
    complete(0),
  );
  expect(run.state.phase).toBe(reserved ? 'reserved' : 'finished');
});

test('a hang is reserved for, but neither a cancellation nor a lab fault', () => {
  const running = after(booting({ tasks: [{}], reservesys: { when: 'onabort', duration: 60 } }), start(0));
  expect([expire, cancel, fault].map((step) => step(running).state.phase)).toEqual([
    'reserved',
    'finished',
    'finished',
  ]);
  expect(after(running, expire, expire).state.phase).toBe('finished');
});

test('results, logs and sync states are refused just above their limits', () => {
  const run = after(booting(two), start(0));
  const taskId = idOf(run, 0);
  const full = {
    ...run,
    state: { ...run.state, sync: Array.from({ length: progress.MAX_SYNC_STATES - 1 }, (_, n) => `${n}`) },
    results: Array(progress.MAX_RESULTS - 1).fill({ taskId, result: 'Pass' }),
    logs: Array.from({ length: progress.MAX_LOGS - 1 }, (_, n) => ({ name: `${n}` })),
  };
  for (const add of [
    (each) => report(0, 'Pass')(each),
    (each, name) => progress.addLog(each, { name }),
    progress.addSyncState,
  ]) {
    const atLimit = add(full, 'last');
    expect(() => add(atLimit, 'more')).toThrow(/at most/);
  }
  const warn = (each) => progress.warnOfLimit(each, 'Too many', NOW);
  expect(after(full, warn, warn).results.filter(({ result }) => result === 'Warn')).toHaveLength(1);
});

test('the longest recipe, cancelled with the longest reason, still fits its record and its result ids', () => {
  const run = trouble.cancel(booting({ tasks: Array(20_000).fill({}) }), 'x'.repeat(1000), NOW);
  expect(JSON.stringify(run.state).length).toBeLessThan(4_000_000);
  expect(run.results.at(-1).id).toBe(run.plan.id * 10_000 + 9999);
  expect(verdicts(run).at(-1)).toBe('Cancelled Warn never_ran');
});

test("a guest is a QEMU machine of the set, and of virt-install's arguments its size counts", () => {
  const guest = { ...scheduledSet({ tasks: [{}] }).recipes[0], guestArgs: '--kvm --ram=2048 --vcpus 999' };
  const [host, { plan }] = planRuns(scheduledSet({ tasks: [{}], guests: [guest] }));
  expect(plan).toMatchObject({
    isGuest: true,
    system: { kind: 'qemu', qemu: { memory: 2048, cpus: 16 } },
    members: host.plan.members,
  });
  expect(plan.key).not.toBe(host.plan.key);
});

test('whatever happens in whatever order, a run keeps its invariants and can be brought to an end', () => {
  const position = fc.nat(2);
  const step = fc.oneof(
    { weight: 3, arbitrary: position.map(start) },
    { weight: 2, arbitrary: position.map(complete) },
    position.map((at) => giveUp(at)),
    position.map((at) => report(at, 'Fail')),
    {
      weight: 4,
      arbitrary: fc.constantFrom(
        see(PANIC),
        see(OOPS),
        see('x', 'install-failure'),
        settle,
        comeBack,
        checkIn('startedAt'),
      ),
    },
    fc.constantFrom(expire, cancel, fault),
  );
  const wish = fc.record({
    reservesys: fc.constantFrom(undefined, { when: 'always', duration: 60 }),
    tasks: fc.array(
      fc.constantFrom({}, { expectCrash: true }, { builtin: 'check-install' }, { builtin: 'kernel-install' }),
      { minLength: 1, maxLength: 3 },
    ),
  });
  const property = fc.property(wish, fc.array(step, { maxLength: 15, size: 'max' }), (recipe, steps) => {
    let run = booting(recipe);
    for (const take of [...steps, expire, expire]) {
      const before = run;
      try {
        run = take(before);
      } catch (error) {
        expect(error).toBeInstanceOf(Problem);
      }
      const { tasks, phase, watchdog } = run.state;
      expect(tasks.filter(({ status }) => status === 'Running').length).toBeLessThan(2);
      expect(run.results.slice(0, before.results.length)).toEqual(before.results);
      expect(watchdog === undefined).toBe(phase === 'finished');
      expect(isOver(run)).toBe(tasks.every(isFinished));
      before.state.tasks.forEach((task, index) => {
        if (isFinished(task))
          expect([tasks[index], taskResult(run, task)]).toEqual([task, taskResult(before, task)]);
      });
    }
    expect(run.state.phase).toBe('finished');
    if (finalStatus(run) !== 'Completed') expect(['Warn', 'Fail', 'Panic']).toContain(recipeResult(run));
  });
  fc.assert(property, { seed: 8, numRuns: 300 });
});
