import { createHash, randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { incidentId } from '../../libs/patterns/incidents.ts';
import { runCommand } from '../../test/support/command.ts';
import { aBuild, aCheckout, aTest, FINISHED, kcidb } from '../../test/support/kcidb.ts';
import { startLogServer } from '../../test/support/log-server.ts';
import { TestRetort } from '../../test/support/retort.ts';
import { until } from '../../test/support/until.ts';

const ISSUES = '/api/v1/triage/issues';
const MEBIBYTE = 1024 * 1024;
const sha256 = (text) => createHash('sha256').update(text).digest('hex');
const warning = (fn, n = 1) =>
  `[ ${n}.000000] WARNING: CPU: ${n} PID: ${n} at mm/slub.c:${n} ${fn}+0x${n}/0x90\n`;

let retort, api, logs, stranger;
beforeAll(async () => {
  [logs, stranger] = await Promise.all([startLogServer(), startLogServer()]);
  retort = await TestRetort.start(['datawarehouse', 'matcher'], {
    allowedHosts: [logs.host],
    triageLogRetries: [0],
    triageLogMegabytes: 1,
  });
  api = retort.api;
  await submit({
    checkouts: [aCheckout('ci:c')],
    builds: [aBuild('ci:b', 'ci:c', { architecture: 'arm64' })],
  });
});
afterAll(async () => {
  logs.stop();
  stranger.stop();
  await retort.stop();
});

const submit = (lists) => api.post('/api/v1/kcidb', kcidb(lists));
const failed = (name, fields = {}) =>
  aTest(`ci:${name}`, 'ci:b', { path: name.replace(/-\d+$/, ''), status: 'FAIL', ...fields });
const issue = (name, misc, version = 1) => ({
  id: `ci:${name}`,
  origin: 'ci',
  version,
  comment: `About ${name}`,
  misc,
});
const onLog = (name, regex, path = name) =>
  issue(name, { pattern_object: { tests: [{ path, log_regex: regex }] } });
const incidents = (name) => api.all('/api/v1/incidents', { test_id: `ci:${name}` });
const verdict = (name, expected) =>
  until(
    `the verdict on ${name}`,
    async () => {
      const found = await api.get(`/api/v1/tests/ci:${name}/verdict`);
      if (found.triaged && expected && found.verdict !== expected) throw new Error(`it is ${found.verdict}`);
      return found.triaged && found;
    },
    20_000,
  );
const issueIds = async (name) => (await verdict(name)).issues.map(({ id }) => id);

describe('patterns', () => {
  test('an issue that comes just before a failure explains it by the time the checkout is ready', async () => {
    const ready = await retort.collect('datawarehouse.checkout.ready_to_report');
    await submit({ issues: [onLog('first', '(?m)lost \\d+ pages$')] });
    await submit({
      checkouts: [aCheckout('ci:ready', FINISHED)],
      builds: [aBuild('ci:ready-b', 'ci:ready')],
      tests: [failed('first', { build_id: 'ci:ready-b', log_excerpt: 'ok\r\nlost 3 pages\r\n' })],
    });
    await until('the report', () => ready.length > 0);
    expect((await api.get('/api/v1/checkouts/ci:ready/verdicts')).failures).toMatchObject([
      {
        verdict: 'known_issue',
        reason: 'Known issue: About first',
        lines: [{ number: 2, text: 'lost 3 pages' }],
      },
    ]);
    expect(await incidents('first')).toMatchObject([
      { id: incidentId('retort', { id: 'ci:first', version: 1 }, 'ci:first'), present: true },
    ]);
  });

  test('a test that comes before its build and checkout is matched when they do', async () => {
    await submit({
      issues: [issue('orphan', { match: { tree_name: 'late', path: 'orphan', valid_build: true } })],
    });
    await submit({ tests: [failed('orphan', { build_id: 'ci:late-b' })] });
    const state = () => api.get('/api/v1/triage/failures/test/ci:orphan');
    await until('the wait', async () => (await state()).waitingFor === 'parents');
    await submit({ builds: [aBuild('ci:late-b', 'ci:late')] });
    await submit({ checkouts: [aCheckout('ci:late', { tree_name: 'late' })] });
    expect(await issueIds('orphan')).toEqual(['ci:orphan']);
  });

  test('a new pattern looks back, only the highest version counts, and what no longer fits is taken back', async () => {
    const asked = await retort.collect('datawarehouse.test.needs_triage');
    await submit({ tests: [failed('old_a'), failed('old_b')] });
    await verdict('old_a', 'new');
    // So many that the catalog builds its large index, which the next version must then override.
    const stale = Array.from({ length: 201 }, (_, n) =>
      issue(`stale-${n}`, { match: { path: `stale_${n}` } }),
    );
    await submit({ issues: [issue('old', { match: { path: 'old_a' } }, 2), ...stale] });
    await verdict('old_a', 'known_issue');
    await until('the announcement', () => asked.length > 0);
    expect(new Set(asked.map(({ id }) => id))).toEqual(new Set(['ci:old_a']));

    await submit({ issues: [issue('old', { match: { path: 'old_b' } }, 3)] });
    await submit({ issues: [issue('old', { match: { path: 'old_.' } }, 1)], tests: [failed('old_c')] });
    await verdict('old_a', 'new');
    await verdict('old_b', 'known_issue');
    expect(await issueIds('old_c')).toEqual([]);
    expect((await incidents('old_a')).map((each) => [each.issue_version, each.present]).sort()).toEqual([
      [2, true],
      [3, false],
    ]);
  });

  test('an incident is taken back when its result changes, and made again when it changes back', async () => {
    await submit({ issues: [issue('flip', { match: { path: 'flip' } })], tests: [failed('flip')] });
    await verdict('flip', 'known_issue');
    await submit({ tests: [failed('flip', { status: 'PASS' })] });
    await until('the retraction', async () => (await incidents('flip')).some(({ present }) => !present));
    await submit({ tests: [failed('flip')] });
    await verdict('flip', 'known_issue');
    expect(await incidents('flip')).toHaveLength(3);
  });

  test('a bad pattern is refused by the API, but stored and shown as unusable when it comes as KCIDB', async () => {
    const misc = { pattern_object: { tests: [{ path: 'a(?=b)' }] } };
    await expect(api.post(ISSUES, { comment: 'bad', ...misc })).rejects.toMatchObject({
      status: 400,
      extra: {
        faults: [{ pointer: '/pattern_object/tests/0/path', message: expect.stringContaining('lookahead') }],
      },
    });
    await expect(api.post(ISSUES, { comment: 'bad', categories: ['a b'] })).rejects.toThrow('/categories/0');
    await submit({ issues: [issue('bad', misc)] });
    const [listed] = await until('the list', async () =>
      ((items) => items.length > 0 && items)(await api.all(ISSUES, { pattern: 'unusable' })),
    );
    expect(listed).toMatchObject({
      id: 'ci:bad',
      faults: [{ pointer: '/misc/pattern_object/tests/0/path' }],
    });
  });
});

describe('logs', () => {
  test('one download serves every failure and pattern, also a pattern that comes later', async () => {
    const log_url = logs.serve('/suite.gz', gzipSync('boot\r\nlost sector 7\r\nbad inode\r\n'));
    const tests = [1, 2, 3].map((n) => failed(`suite-${n}`, { log_url }));
    await submit({
      issues: [onLog('sector', 'lost sector \\d', 'suite'), onLog('absent', 'lost cylinder', 'suite')],
      tests,
    });
    expect(await verdict('suite-3')).toMatchObject({
      issues: [{ id: 'ci:sector' }],
      lines: [{ number: 2, text: 'lost sector 7', source: 'log' }],
    });
    expect(
      await api.post('/api/v1/triage/preview', { match: { path: 'suite', log: '^bad inode$' } }),
    ).toMatchObject({ matched: 3, complete: true });
    await submit({ issues: [onLog('inode', 'bad inode', 'suite')] });
    await until('the later pattern', async () => (await issueIds('suite-1')).length === 2);
    expect(logs.count('/suite.gz')).toBe(1);
  });

  test('a log that cannot be had is retried, and then done without, saying so', async () => {
    const busyOnce = (response) =>
      logs.count('/busy') > 1 ? response.end('found') : response.writeHead(503).end();
    const elsewhere = stranger.serve('/log', 'found');
    const urls = {
      busy: logs.serve('/busy', busyOnce),
      gone: logs.serve('/gone', undefined),
      foreign: elsewhere,
      moved: logs.serve('/moved', (response) => response.writeHead(302, { location: elsewhere }).end()),
      full: logs.serve('/full', 'found'.padStart(MEBIBYTE, '\n')),
      over: logs.serve('/over', gzipSync('found'.padStart(MEBIBYTE + 1, '\n'))),
    };
    await submit({
      issues: [onLog('had', 'found')],
      tests: Object.entries(urls).map(([name, log_url]) => failed(name, { path: 'had', log_url })),
    });
    const outcomes = await Promise.all(Object.keys(urls).map((name) => verdict(name)));
    expect(outcomes.map((each) => [each.verdict, each.note])).toEqual([
      ['known_issue', undefined],
      ['new', "The test's log could not be read: the server answered 404."],
      ['new', expect.stringContaining('not among the allowed hosts')],
      ['new', expect.stringContaining('not among the allowed hosts')],
      ['known_issue', undefined],
      ['new', "The test's log is longer than 1 MiB, and only that much was read."],
    ]);
    expect([logs.count('/gone'), logs.count('/moved'), stranger.requests]).toEqual([2, 1, []]);
  });

  test('a log that never ends, and (a+)+$ on a long line, hold up no other result', async () => {
    let endless;
    const log_url = logs.serve('/endless', (response) => void (endless = response).write('and on\n'));
    await submit({
      issues: [onLog('slow', '(a+)+$'), onLog('quick', 'found')],
      tests: [failed('slow-1', { log_url })],
    });
    await until('the download', () => endless);
    const line = `${'a'.repeat(16_000)}!`;
    await submit({
      tests: [
        failed('slow-2', { log_excerpt: line, log_url: logs.serve('/long', line.repeat(60)) }),
        failed('quick', { log_url: logs.serve('/quick', 'found') }),
      ],
    });
    await verdict('quick', 'known_issue');
    await verdict('slow-2', 'new');
    expect(await api.get('/api/v1/triage/failures/test/ci:slow-1')).toMatchObject({ waitingFor: 'log' });

    // The wait is stored, so it outlives the process; and this time the log has one second.
    retort.settings.triageLogSeconds = 1;
    await retort.restart();
    expect((await verdict('slow-1')).note).toBe(
      "The test's log could not be read: it did not end within 1 s.",
    );
    retort.settings.triageLogSeconds = 20;
    await retort.restart();
  });

  test('a large regex runs on excerpts beside the flow of results, for triage and for a preview', async () => {
    const regex = '(?:\\w+\\W+){300}end\\d';
    const words = 'some words of a kernel, without end\n'.repeat(400);
    const heavy = Array.from({ length: 8 }, (_, n) =>
      failed(`heavy-${n}`, { log_excerpt: `${words}end${n || ''}` }),
    );
    const log_url = logs.serve('/heavy', `${'word '.repeat(300)}end9`);
    const answers = await retort.collect('matcher.kcidb.submitted');
    await submit({
      issues: [onLog('heavy', regex)],
      tests: [
        ...heavy,
        failed('heavy-8', { log_excerpt: words, log_url }),
        failed('light', { log_excerpt: words }),
      ],
    });
    const outcomes = await Promise.all([0, 7, 8].map((n) => verdict(`heavy-${n}`)));
    expect(outcomes.map((each) => [each.verdict, each.lines[0].source])).toEqual([
      ['new', 'excerpt'],
      ['known_issue', 'excerpt'],
      ['known_issue', 'log'],
    ]);
    const answered = await until('the answer', () =>
      answers
        .map(({ object }) => object.triaged?.map(({ id }) => id))
        .find((ids) => ids?.includes('ci:light')),
    );
    expect(answered.filter((id) => id.startsWith('ci:heavy'))).toEqual([]);

    const pattern_object = { tests: [{ id: 'ci:heavy-[01]', log_regex: regex }] };
    await until('a whole preview', async () => {
      const { matches, complete } = await api.post('/api/v1/triage/preview', { pattern_object });
      if (complete) expect(matches.map(({ id }) => id)).toEqual(['ci:heavy-1']);
      return complete;
    });
  });

  test('a preview shows 50 failures and reads 50 logs, and a log of over 4 MiB is not kept', async () => {
    const tests = Array.from({ length: 51 }, (_, n) =>
      failed(`many-${n}`, { log_url: logs.serve(`/many-${n}`, 'found') }),
    );
    await submit({ issues: [issue('many', { match: { path: 'many' } })], tests });
    for (const n of [0, 50]) await verdict(`many-${n}`);
    const preview = (match) => api.post('/api/v1/triage/preview', { match });
    expect(await preview({ path: 'many' })).toMatchObject({ matched: 51, matches: { length: 50 } });
    await until(
      'a preview in time',
      async () => (await preview({ path: 'many', log: 'found' })).matched === 50,
    );
    expect(
      logs.requests
        .filter((path) => path.startsWith('/many-'))
        .reduce((all, path) => all.add(path), new Set()).size,
    ).toBe(50);

    retort.settings.triageLogMegabytes = 5;
    await retort.restart();
    const kept = () =>
      retort
        .db('matcher')
        .collection('logs')
        .countDocuments({ _id: sha256(log_url) });
    const log_url = logs.serve('/noise', randomBytes(4 * MEBIBYTE + 1));
    await submit({ tests: [failed('noise', { log_url })] });
    expect([(await verdict('noise')).note, logs.count('/noise'), await kept()]).toEqual([undefined, 1, 0]);
  });
});

describe('people', () => {
  test('a new crash opens one issue, in any number of copies, which excuses nothing until it is accepted', async () => {
    const stopCopy = await retort.addCopy(['matcher']);
    const inLog = {
      log_url: logs.serve(
        '/crash',
        `${warning('widget_poll', 9)}Kernel panic - not syncing: panic_on_warn set`,
      ),
      log_excerpt: 'Kernel panic - not syncing: panic_on_warn set',
    };
    const tests = [1, 2, 3, 4, 5].map((n) =>
      failed(`crash-${n}`, n === 5 ? inLog : { log_excerpt: warning('widget_poll', n) }),
    );
    await Promise.all(tests.map((each) => submit({ tests: [each] })));
    for (const n of [1, 2, 3, 4, 5]) await verdict(`crash-${n}`, 'new');
    await stopCopy();

    const [proposed, ...others] = await api.all(ISSUES, { state: 'proposed' });
    expect([proposed.issue.comment, others]).toEqual([expect.stringContaining('WARNING in widget_poll'), []]);
    const groups = () => api.all('/api/v1/triage/queue', { limit: 2 });
    expect((await groups()).filter(({ issueId }) => issueId)).toMatchObject([
      { issueId: proposed.id, count: 5 },
    ]);

    await api.post(`${ISSUES}/${proposed.id}/accept`);
    await verdict('crash-5', 'known_issue');
    await submit({ tests: [failed('crash-6', { log_excerpt: warning('widget_poll', 6) })] });
    expect(await verdict('crash-6')).toMatchObject({
      verdict: 'known_issue',
      issues: [{ linkedBy: 'signature' }],
    });
    await until('the queue to shrink', async () => (await groups()).every(({ issueId }) => !issueId));
  });

  test('an issue is previewed, created, unlinked, edited, linked and resolved from the command line', async () => {
    const run = async (...args) => {
      const { code, stdout, stderr } = await runCommand(['issue', ...args], { at: retort });
      expect([code, stderr]).toEqual([0, '']);
      return stdout;
    };
    await submit({ tests: [failed('hand-1'), failed('hand-2'), failed('other')] });
    await verdict('other');
    expect(await run('preview', '-m', 'path=hand')).toMatch(
      /^It matches 2 of the \d+ recent failures.\nTYPE.*\ntest +ci:hand-2/,
    );
    expect(await run('create', '--id', 'retort:hand', '--comment', 'By hand', '-m', 'path=hand')).toContain(
      'retort:hand, version 1, open',
    );
    await verdict('hand-1', 'known_issue');

    await run('unlink', 'retort:hand', '--test', 'ci:hand-1');
    await api.post(`${ISSUES}/retort:hand/link`, { results: [{ type: 'test', id: 'ci:other' }] });
    expect(await run('edit', 'retort:hand', '--comment', 'Still by hand')).toContain(
      'version 2, open\nStill by hand\nmatch: {"path":"hand"}',
    );
    await until('the second version', async () => (await incidents('hand-1')).length === 3);
    await verdict('hand-1', 'new');
    await verdict('other', 'known_issue');
    const { lost } = await api.post('/api/v1/triage/preview', {
      match: { path: 'none' },
      issueId: 'retort:hand',
    });
    expect(lost.map(({ id }) => id)).toContain('ci:hand-2');

    await run('resolve', 'retort:hand', '--resolution', 'abc123');
    // What failed before is no return, even if its submitter sends it again.
    await submit({ tests: [failed('hand-2'), failed('hand-3')] });
    await verdict('hand-3', 'returned_issue');
    await verdict('hand-2', 'known_issue');

    const input = JSON.stringify({ issues: [issue('arm', { match: { architecture: 'arm64' } })] });
    const { stdout } = await runCommand(['match', '--check_test_id', 'ci:other', '-d', retort.url], {
      input,
    });
    expect(stdout).toBe('Matched issue ID: ci:arm Version: 1\n');
  });

  test('changes that cannot be made are refused', async () => {
    await api.post(ISSUES, { id: 'retort:taken', comment: 'Taken' });
    await api.post(ISSUES, { id: 'ci:theirs', comment: 'Theirs' });
    const user = api.as(await retort.tokenFor({ user: 'dev' }));
    const link = (count, id) => ({ results: Array(count).fill({ type: 'test', id }) });
    const refusals = await Promise.all(
      [
        api.as(undefined).post(ISSUES, { comment: 'x' }),
        user.patch(`${ISSUES}/ci:theirs`, { comment: 'Mine' }),
        user.post(ISSUES, { id: 'retort:taken', comment: 'Again' }),
        user.patch(`${ISSUES}/retort:taken`, { version: 7, comment: 'Stale' }),
        user.post(`${ISSUES}/retort:none/accept`),
        user.post(`${ISSUES}/retort:taken/link`, link(1, 'ci:none')),
        user.post(`${ISSUES}/retort:taken/link`, link(1001, 'ci:other')),
        user.post(ISSUES, { match: { path: 'x' } }),
      ].map((call) => call.catch(({ status }) => status)),
    );
    expect(refusals).toEqual([401, 403, 409, 409, 404, 404, 400, 400]);
  });
});
