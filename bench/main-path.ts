// How long `retort up` takes beyond its two servers, and a one-task job from POST to mail.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { startServers } from '../deploy/local/servers.ts';
import { pause } from '../libs/async/index.ts';
import { loadSettings } from '../libs/config/index.ts';
import { startUp, type Up } from '../test/support/up.ts';

const { values } = parseArgs({
  options: { starts: { type: 'string', default: '3' }, jobs: { type: 'string', default: '10' } },
});

async function seconds(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

async function serversAlone(): Promise<number> {
  const dataDir = mkdtempSync(join(tmpdir(), 'retort-bench-'));
  const began = performance.now();
  const servers = await startServers(
    { dataDir, mongodDownload: loadSettings().mongodDownload },
    () => undefined,
  );
  await Promise.all([servers.broker.ready, servers.database.ready]);
  const taken = (performance.now() - began) / 1000;
  await servers.stop();
  rmSync(dataDir, { recursive: true });
  return taken;
}

async function postToMail({ api, mailDir }: Up): Promise<void> {
  const mails = (): number => readdirSync(mailDir).filter((name) => name.endsWith('.eml')).length;
  const before = mails();
  await api.post('/api/v1/jobs', { tasks: [{ name: 'one', run: 'true' }] });
  while (mails() === before) await pause(5);
}

const times = {
  alone: [] as number[],
  up: [] as number[],
  firstJob: [] as number[],
  laterJob: [] as number[],
  node: [] as number[],
};
for (let start = 0; start < Number(values.starts); start++) {
  times.alone.push(await serversAlone());
  const began = performance.now();
  const up = await startUp({ privateServers: true });
  times.up.push((performance.now() - began) / 1000);
  try {
    for (let job = 0; job < Number(values.jobs); job++) {
      times[job === 0 ? 'firstJob' : 'laterJob'].push(await seconds(() => postToMail(up)));
      times.node.push(await seconds(() => once(spawn(process.execPath, ['-e', '']), 'exit')));
    }
  } finally {
    await up.stop();
  }
}

const median = (list: number[]): number => list.toSorted((a, b) => a - b)[Math.floor(list.length / 2)] ?? NaN;
const spread = (list: number[]): string =>
  `${median(list).toFixed(2)} s (${Math.min(...list).toFixed(2)} to ${Math.max(...list).toFixed(2)})`;
console.log(`The two servers alone, first start   ${spread(times.alone)}`);
console.log(`retort up, first start               ${spread(times.up)}`);
console.log(
  `  ${(median(times.up) / median(times.alone)).toFixed(2)} times as long, or ${(median(times.up) - median(times.alone)).toFixed(2)} s more; the target is 3 s`,
);
console.log(`POST to mail, the first job          ${spread(times.firstJob)}`);
console.log(`POST to mail, later jobs             ${spread(times.laterJob)}`);
console.log(
  `  as long as ${(median(times.laterJob) / median(times.node)).toFixed(1)} starts of a bare Node; the target is 2 s`,
);
