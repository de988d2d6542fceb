// Other people's programs against ours. They are not part of the project:
// RETORT_TEST_RESTRAINT names a checkout of restraint in which `make -C src` has run, and
// RETORT_TEST_BEAKERLIB one of BeakerLib after `make -C src ya.sh`.
import { execFileSync, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { serveFiles } from './support/file-server.ts';
import { apiUrlOf, manualSystem, scheduledSet, TestLab, treeAt } from './support/lab.ts';
import { pypiTools } from './support/pypi.ts';
import { TestRetort } from './support/retort.ts';
import { retortRun, summaryOf, writeTree } from './support/run.ts';

const { RETORT_TEST_RESTRAINT: restraint, RETORT_TEST_BEAKERLIB: beakerlib } = process.env;
const folder = mkdtempSync(join(tmpdir(), 'retort-restraint-'));
afterAll(() => rmSync(folder, { recursive: true }));

const given = (checkout) => (checkout ? test : test.skip);

/** In a sandbox, where it finds its files in their usual places and cannot touch this machine. */
function startRestraintd(labUrl, recipeId) {
  const etc = writeTree(join(folder, 'etc'), {
    passwd: 'root:x:0:0::/root:/bin/sh\n',
    hosts: '127.0.0.1 localhost\n',
    'restraint/config.conf': `[restraint]\nrecipe_url=${labUrl}/recipes/${recipeId}/\n`,
    // With this file there, it checks the lab controller by HEAD before each step.
    'profile.d/beaker-harness-env.sh': `export BEAKER_LAB_CONTROLLER_URL=${labUrl}\n`,
  });
  // Its installation makes them executable.
  const plugins = join(folder, 'plugins');
  execFileSync('cp', ['-r', join(restraint, 'plugins'), plugins]);
  execFileSync('chmod', ['-R', '+x', plugins]);
  const args = [
    ...'--unshare-all --share-net --cap-drop ALL --die-with-parent --clearenv --dev /dev --proc /proc'.split(
      ' ',
    ),
    ...'--setenv HOME /root --setenv GIO_USE_PROXY_RESOLVER dummy --setenv PATH /usr/local/bin:/usr/bin'.split(
      ' ',
    ),
    ...['/usr', '/bin', '/sbin', '/lib', '/lib64'].flatMap((path) => ['--ro-bind-try', path, path]),
    ...['/tmp', '/root', '/mnt/tests', '/var/lib/restraint'].flatMap((path) => ['--dir', path]),
    ...[
      '--bind',
      etc,
      '/etc',
      '--ro-bind',
      join(restraint, 'src'),
      '/usr/local/bin',
      '--ro-bind',
      join(restraint, 'scripts'),
      '/usr/local/sbin',
    ],
    ...['--tmpfs', '/usr/share', '--ro-bind', plugins, '/usr/share/restraint/plugins'],
  ];
  return spawn('bwrap', [...args, '/usr/local/bin/restraintd', '--port', '0'], { stdio: 'ignore' });
}

given(restraint)('restraintd completes a recipe against the lab controller', async () => {
  const files = await serveFiles({ '/vmlinuz': Buffer.from('kernel'), '/initrd.img': Buffer.from('initrd') });
  const retort = await TestRetort.start(['lab-controller'], { allowedHosts: [files.host] });
  let daemon;
  try {
    const lab = await TestLab.of(retort);
    const system = manualSystem(1);
    const params = [
      {
        name: 'RSTRNT_DISABLED',
        value: '01_dmesg_check 10_avc_check 30_dmesg_clear 20_sysinfo 97_audit_rotate 99_reboot',
      },
      { name: 'GIO_USE_PROXY_RESOLVER', value: 'dummy' },
    ];
    const tasks = [
      { builtin: 'check-install' },
      {
        run: 'echo hello; head -c 300000 /dev/zero >big; rstrnt-report-result -o big one PASS 3; rstrnt-adjust-watchdog 10m',
      },
      { run: 'exit 3' },
      { run: 'rstrnt-abort; sleep 5' },
      { run: 'true' },
    ].map((task) => ({ ...task, params }));
    const [{ id }] = (await lab.submit(scheduledSet({ system, tree: treeAt(files.url), tasks }))).recipes;
    daemon = startRestraintd(await apiUrlOf(retort.settings.labUrl, system), id);

    const outcome = await lab.outcome(id);
    expect(outcome.tasks.slice(0, 3).map(summaryOf)).toEqual([
      'Completed: Pass exit_code',
      'Completed: Pass one',
      'Completed: Fail exit_code',
    ]);
    expect(outcome.tasks.slice(3).map(({ status }) => status)).toEqual(['Aborted', 'Aborted']);
    const read = async ({ logs }, name) => (await fetch(logs.find((log) => log.name === name).url)).text();
    expect(await read(outcome.tasks[1], 'taskout.log')).toContain('hello');
    expect(await read(outcome.tasks[1].results[0], 'big')).toHaveLength(300_000);
  } finally {
    daemon?.kill();
    files.close();
    await retort.stop();
  }
});

given(beakerlib)('a task on BeakerLib reports its phases and logs through the harness', async () => {
  const run = `. "$BEAKERLIB/beakerlib.sh"
    rlJournalStart
    [ $REBOOTCOUNT = 1 ] || { rlPhaseStartSetup; rlRun 'echo data >file'; rlFileSubmit file; rlPhaseEnd; rhts-reboot; }
    rlPhaseStartTest good; rlAssertExists file; rlPhaseEnd
    rlPhaseStartTest bad; rlAssertEquals 'one is two' 1 2; rlPhaseEnd
    rlJournalEnd`;
  // BeakerLib writes its journal with Python.
  const journalling = `#!/bin/sh\nexec ${await pypiTools('lxml', 'six')}/python $BEAKERLIB/python/journalling.py "$@"`;
  const bin = writeTree(join(folder, 'bin'), { 'beakerlib-journalling': journalling });
  const params = [`BEAKERLIB=${join(beakerlib, 'src')}`, `PATH=${bin}:${process.env.PATH}`];
  const {
    tasks: [task],
    log,
  } = await retortRun(folder, ['-c', run, ...params.flatMap((each) => ['-p', each])]);

  expect(summaryOf(task)).toBe('Completed: Pass Setup, Pass good, Fail bad');
  expect(log(task.results[2], 'resultoutputfile.log')).toContain('one is two');
  expect(task.logs.map(({ name }) => name)).toEqual(expect.arrayContaining(['journal.xml', 'file']));
});
