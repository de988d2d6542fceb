// For tests that boot machines. QEMU gives a guest whatever its host can reach, so they get a host with only loopback.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer, type NetConnectOpts, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { packageFile } from '../../libs/paths/index.ts';
import { testServers } from './servers.ts';

const TIMEOUT_MS = 15 * 60_000;

/** With its own process namespace too, so that no machine outlives the test. */
const UNSHARE = [
  '--map-root-user',
  '--net',
  '--pid',
  '--kill-child',
  '--mount-proc',
  'sh',
  '-c',
  'ip link set lo up && "$@"',
  'sh',
];

function relay(target: NetConnectOpts): Server {
  return createServer({ noDelay: true }, (near) => {
    const far = connect(target);
    for (const socket of [near, far]) socket.on('error', () => [near, far].forEach((each) => each.destroy()));
    near.pipe(far).pipe(near);
  });
}

/** The shared servers keep their ports: a Unix socket carries each into the namespace. */
function tunnels(folder: string): { host: string; port: number; path: string }[] {
  const { amqpUrl, mongodbUrl } = testServers();
  return [amqpUrl, mongodbUrl]
    .map((url) => new URL(url))
    .map(({ hostname, port }) => ({ host: hostname, port: Number(port), path: join(folder, port) }));
}

async function runInside(file: string): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'retort-tunnels-'));
  const relays = tunnels(folder).map(({ host, port, path }) =>
    relay({ host, port, noDelay: true }).listen(path),
  );
  const jest = [
    process.execPath,
    '--experimental-vm-modules',
    '--no-warnings',
    packageFile('node_modules/jest/bin/jest.js'),
  ];
  const child = spawn(
    'unshare',
    [
      ...UNSHARE,
      ...jest,
      '--runInBand',
      '--verbose',
      `--testTimeout=${TIMEOUT_MS}`,
      '--runTestsByPath',
      file,
    ],
    {
      cwd: packageFile(''),
      env: { ...process.env, RETORT_TEST_TUNNELS: folder },
      stdio: ['ignore', 'inherit', 'pipe'],
      timeout: TIMEOUT_MS,
      killSignal: 'SIGKILL',
    },
  );
  try {
    const [report] = await Promise.all([text(child.stderr), once(child, 'close')]);
    if (child.exitCode !== 0) throw new Error(report);
    if (process.env.RETORT_TEST_LOG) process.stderr.write(report);
    expect(report).toMatch(/Tests: +\d+ passed/);
  } finally {
    for (const each of relays) each.close();
    rmSync(folder, { recursive: true });
  }
}

/**
 * Like `describe`, but the body runs in a second jest, in a network namespace of its own. `prepare` runs before that,
 * and may still fetch things.
 */
export function describeInOwnNetwork(title: string, prepare: () => Promise<unknown>, body: () => void): void {
  const folder = process.env.RETORT_TEST_TUNNELS;
  if (folder === undefined) {
    test(title, () => prepare().then(() => runInside(expect.getState().testPath ?? '')), TIMEOUT_MS);
    return;
  }
  let relays: Server[] = [];
  beforeAll(async () => {
    relays = tunnels(folder).map(({ host, port, path }) => relay({ path }).listen(port, host));
    await Promise.all(relays.map((each) => once(each, 'listening')));
  });
  afterAll(() => relays.forEach((each) => each.close()));
  describe(title, body);
}
