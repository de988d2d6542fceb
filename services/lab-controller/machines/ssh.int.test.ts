// A real sshd on loopback. The host is this one, so it is `shared`: nothing reboots.
import { execFileSync, spawn } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { freePort, knock } from '../../../deploy/local/ports.ts';
import { scheduledSet, TestLab } from '../../../test/support/lab.ts';
import { TestRetort } from '../../../test/support/retort.ts';
import { until } from '../../../test/support/until.ts';

let retort;
let lab;
let sshd;
let system;
let folder;

beforeAll(async () => {
  retort = await TestRetort.start(['lab-controller']);
  lab = await TestLab.of(retort);
  folder = join(retort.settings.dataDir, 'host');
  mkdirSync(folder);
  for (const name of ['host', 'lab', 'stranger'])
    execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(folder, name)]);
  const port = await freePort();
  const options = [
    ...[`ListenAddress=127.0.0.1:${port}`, `HostKey=${folder}/host`, `AuthorizedKeysFile=${folder}/lab.pub`],
    ...['StrictModes=no', 'PidFile=none', `SetEnv=PATH=${dirname(process.execPath)}:/usr/bin:/bin`],
  ];
  // Run by root, sshd insists on this folder.
  if (userInfo().uid === 0) mkdirSync('/run/sshd', { recursive: true });
  sshd = spawn('/usr/sbin/sshd', ['-D', '-f', '/dev/null', ...options.flatMap((option) => ['-o', option])], {
    stdio: 'ignore',
  });
  await until('sshd', () => knock(port).then(() => true));
  const ssh = {
    host: '127.0.0.1',
    port,
    user: userInfo().username,
    identityFile: `${folder}/lab`,
    directory: `${folder}/it's here`,
    shared: true,
  };
  system = { kind: 'ssh', ssh };
});
afterAll(async () => {
  sshd.kill();
  await retort.stop();
});

const isAlive = (pid) =>
  existsSync(`/proc/${pid}`) && !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));

test('a task outlasts a restart of the lab controller, and runs only once', async () => {
  const run = `echo run >>${folder}/runs; until [ -e ${folder}/go ]; do sleep 0.05; done`;
  const [{ id }] = (
    await lab.submit(scheduledSet({ system, tasks: [{ run }, { run: 'test -n "$SSH_CONNECTION"' }] }))
  ).recipes;
  await until('the task', () => existsSync(`${folder}/runs`));
  await retort.restart();
  writeFileSync(`${folder}/go`, '');

  expect(await lab.outcome(id)).toMatchObject({ status: 'Completed', result: 'Pass' });
  expect(readFileSync(`${folder}/runs`, 'utf8')).toBe('run\n');
  await lab.released(id);
  expect(readdirSync(system.ssh.directory)).toEqual([]);
});

test('a cancellation leaves no process on the host', async () => {
  const set = await lab.submit(
    scheduledSet({ system, tasks: [{ run: `setsid sleep 600 & echo $! >${folder}/pid; sleep 600` }] }),
  );
  const pid = await until('the task', () => Number(readFileSync(`${folder}/pid`, 'utf8')));
  await lab.cancel(set);
  await lab.released(set.recipes[0].id);
  expect(await until('the end of the process', () => !isAlive(pid), 10_000)).toBe(true);
});

test('a host that turns the lab away is broken, with the reason', async () => {
  const recipe = await lab.run({
    tasks: [{ run: 'true' }],
    system: { kind: 'ssh', ssh: { ...system.ssh, identityFile: `${folder}/stranger` } },
  });
  expect(recipe.fault).toContain('Permission denied');
  expect((await lab.hear('lab.system.broken', recipe.system)).reason).toBe(recipe.fault);
});
