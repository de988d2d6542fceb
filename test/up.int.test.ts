import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { connect } from 'amqplib';
import { mongo } from 'mongoose';
import { isRunning } from '../deploy/local/processes.ts';
import { until } from './support/until.ts';
import { startUp } from './support/up.ts';

// One story on one pair of private servers, because each start of a broker takes ten seconds.
const LONG = 400_000;
let up;
afterAll(() => up?.stop(), LONG);

const markOf = (server) => JSON.parse(readFileSync(join(up.dataDir, `${server}.pid.json`), 'utf8'));
const servers = () => ['mongodb/mongod', 'rabbitmq/rabbitmq', 'rabbitmq/epmd'].map(markOf);
const mails = () => readdirSync(up.mailDir).filter((name) => name.endsWith('.eml'));
const submit = (run) => up.api.post('/api/v1/jobs', { tasks: [{ name: 'survivor', run }] });
const reported = (job) =>
  until(
    'the mail',
    async () => (await up.api.all('/api/v1/mails', { job })).some(({ state }) => state === 'sent'),
    LONG,
  );

async function killSupervisor() {
  up.process.child.kill('SIGKILL');
  await up.process.ended;
}

function listeningAddresses(pid) {
  const sockets = readdirSync(`/proc/${pid}/fd`).flatMap(
    (fd) => readlink(`/proc/${pid}/fd/${fd}`).match(/^socket:\[(\d+)/)?.[1] ?? [],
  );
  const rows = ['tcp', 'tcp6'].flatMap((table) =>
    existsSync(`/proc/net/${table}`) ? readFileSync(`/proc/net/${table}`, 'utf8').split('\n') : [],
  );
  return rows
    .map((row) => row.trim().split(/\s+/))
    .filter((row) => row[3] === '0A' && sockets.includes(row[9]))
    .map((row) => row[1].split(':')[0]);
}

function readlink(path) {
  try {
    return readlinkSync(path);
  } catch {
    return '';
  }
}

test(
  'the private servers listen on loopback only, and need their passwords',
  async () => {
    up = await startUp({ privateServers: true });
    const [ipv4, ipv6] = ['0100007F', '00000000000000000000000001000000'];
    for (const { pid } of [...servers(), up.process.child]) {
      expect(listeningAddresses(pid)).toContain(ipv4);
      expect(listeningAddresses(pid).filter((address) => ![ipv4, ipv6].includes(address))).toEqual([]);
    }
    await expect(connect(`amqp://guest:guest@${new URL(up.amqpUrl).host}`)).rejects.toThrow(/ACCESS.REFUSED/);
    const stranger = new mongo.MongoClient(`mongodb://${new URL(up.mongodbUrl).host}`);
    await expect(stranger.db('retort_intake').collection('jobs').findOne()).rejects.toThrow(
      'requires authentication',
    );
    await stranger.close();
  },
  LONG,
);

test(
  'a job accepted just before everything is killed ends after the next start, with one mail',
  async () => {
    const [marks, { port }] = [servers(), new URL(up.mongodbUrl)];
    const { id } = await submit('echo still here');
    for (const { pid } of [up.process.child, ...marks]) process.kill(pid, 'SIGKILL');
    await until('the servers to die', () => !marks.some(isRunning));
    await up.process.ended;

    // mongod must also learn a new port.
    const squatter = createServer().listen(Number(port), '127.0.0.1');
    const { token } = up;
    up = await startUp({ privateServers: true, dataDir: up.dataDir }).finally(() => squatter.close());
    expect(new URL(up.mongodbUrl).port).not.toBe(port);
    await reported(id);
    expect(await up.api.as(token).get(`/api/v1/jobs/${id}`)).toMatchObject({
      status: 'Completed',
      result: 'Pass',
    });
    expect(mails()).toHaveLength(1);
  },
  LONG,
);

test(
  'servers that outlived a killed supervisor are replaced, and its running task ends with one mail',
  async () => {
    const orphans = servers();
    const { id } = await submit(
      '[ "$RSTRNT_REBOOTCOUNT" != 0 ] || { rstrnt-report-result begun PASS; sleep 600; }',
    );
    await until(
      'the task',
      async () =>
        (await up.api.get(`/api/v1/jobs/${id}`)).recipeSets[0].recipes[0].tasks[0].results.length > 0,
    );
    await killSupervisor();
    up = await startUp({ privateServers: true, dataDir: up.dataDir });
    expect(orphans.filter(isRunning)).toEqual([]);
    await reported(id);
    expect(mails()).toHaveLength(2);
  },
  LONG,
);

test(
  'a server that dies is started again, and SIGTERM leaves nothing behind',
  async () => {
    process.kill(markOf('mongodb/mongod').pid, 'SIGKILL');
    await reported((await until('a job to be accepted', () => submit('true'), LONG)).id);

    const marks = servers();
    up.process.child.kill('SIGTERM');
    expect(await up.process.ended).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('mongod ended (SIGKILL); starting it again'),
    });
    expect(marks.filter(isRunning)).toEqual([]);
    expect(existsSync(join(up.dataDir, 'instance.json'))).toBe(false);
  },
  LONG,
);
