// `local` systems under the real `retort up`: on a host that allows no sandbox, and after a SIGKILL.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { until } from '../../../test/support/until.ts';
import { startUp } from '../../../test/support/up.ts';

const bin = mkdtempSync(join(tmpdir(), 'retort-bin-'));
writeFileSync(join(bin, 'bwrap'), '#!/bin/sh\necho "No permissions to create new namespace" >&2; exit 1', {
  mode: 0o755,
});
afterAll(() => rmSync(bin, { recursive: true }));

const submit = async (up, run) => (await up.api.post('/api/v1/jobs', { tasks: [{ run }] })).id;

const finished = (up, id) =>
  until('the end of the job', async () => {
    const job = await up.api.get(`/api/v1/jobs/${id}`);
    return job.finishedAt && job;
  });

test.each([
  ['false', 'Aborted', expect.stringMatching(/No permissions to create new namespace.*RETORT_UNSANDBOXED/)],
  ['true', 'Completed', undefined],
])('without a sandbox, and with RETORT_UNSANDBOXED=%s, a job is %s', async (setting, status, fault) => {
  const up = await startUp({ env: { PATH: `${bin}:${process.env.PATH}`, RETORT_UNSANDBOXED: setting } });
  try {
    const job = await finished(up, await submit(up, 'true'));
    expect([job.status, job.recipeSets[0].recipes[0].labFault]).toEqual([status, fault]);
  } finally {
    await up.stop();
  }
});

test('a task that ran when everything was killed goes on after the next start', async () => {
  const first = await startUp();
  const id = await submit(
    first,
    '[ $RSTRNT_REBOOTCOUNT = 1 ] || { rstrnt-report-log -l /etc/hosts; sleep 600; }',
  );
  await until(
    'the task',
    async () => (await fetch(`${first.url}/logs/main/recipes/1/tasks/1/logs/hosts`)).ok,
  );
  first.process.child.kill('SIGKILL');
  await first.process.ended;

  const second = await startUp(first);
  try {
    expect(await finished(second, id)).toMatchObject({ status: 'Completed', result: 'Pass' });
  } finally {
    await second.stop();
  }
});
