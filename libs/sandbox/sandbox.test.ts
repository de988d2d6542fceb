import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, expect, test } from '@jest/globals';
import { SANDBOX_NODE, sandboxProblem, spawnSandboxed } from './index.ts';

const folder = mkdtempSync(join(tmpdir(), 'retort-sandbox-'));
afterAll(() => rmSync(folder, { recursive: true }));

async function run(sandbox, ...command) {
  const child = spawnSandboxed({ network: false, ...sandbox }, command);
  const [out, errors] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'close')]);
  return out + errors;
}

test('a sandbox can be made on this host', async () => {
  expect(await sandboxProblem()).toBeUndefined();
});

test('it sees only the folders and variables that it is given', async () => {
  for (const name of ['work', 'shared/data']) mkdirSync(join(folder, name), { recursive: true });
  writeFileSync(join(folder, 'shared/data/secret'), '');
  writeFileSync(join(folder, 'shared/tool'), '');
  process.env.RETORT_TEST_SECRET = 'hush';
  const sandbox = {
    env: { GIVEN: 'two words' },
    cwd: '/work',
    readOnly: [{ source: join(folder, 'shared'), target: '/shared' }],
    writable: [{ source: join(folder, 'work'), target: '/work' }],
    hidden: [join(folder, 'shared/data')],
  };
  const script = `
    echo "$GIVEN" > made
    for path in /shared/tool /shared/data/secret ${folder} ${homedir()} /etc/shadow; do test -e $path && echo $path; done
    touch /shared/new 2>/dev/null && echo written
    cat /proc/[0-9]*/environ 2>/dev/null | grep -ac hush`;
  expect(await run(sandbox, 'sh', '-c', script)).toBe('/shared/tool\n0\n');
  expect(readFileSync(join(folder, 'work/made'), 'utf8')).toBe('two words\n');
});

test('it has the network only on request', async () => {
  const server = createServer((_, response) => response.end('reached')).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const script = `http.get('http://127.0.0.1:${server.address().port}', { agent: false }, (r) => r.pipe(process.stdout))
    .on('error', (error) => console.log(error.code))`;
  expect(await run({ network: true }, SANDBOX_NODE, '-e', script)).toBe('reached');
  expect(await run({ network: false }, SANDBOX_NODE, '-e', script)).toBe('ECONNREFUSED\n');
  server.close();
});

test('a process that detached itself ends with the sandbox', async () => {
  const child = spawnSandboxed({ network: false }, [
    'sh',
    '-c',
    'setsid sleep 600 & echo started; sleep 600',
  ]);
  child.stderr.resume();
  await once(child.stdout, 'data');
  child.kill('SIGKILL');
  // The output closes only when its last holder is gone.
  expect(await once(child, 'close')).toEqual([null, 'SIGKILL']);
});

test('a NUL in a value cannot add options', () => {
  expect(() => spawnSandboxed({ network: false, env: { A: 'x\0--share-net' } }, ['true'])).toThrow('NUL');
});
