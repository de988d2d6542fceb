// Many harnesses report to one lab controller. Nothing may be lost, and no answer should keep a test waiting.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { SERVICE_NAMES } from '../schemas/services.ts';
import { serveFiles } from '../test/support/file-server.ts';
import { apiUrlOf, manualSystem, scheduledSet, TestLab, treeAt } from '../test/support/lab.ts';
import { TestRetort } from '../test/support/retort.ts';
import { provideTestServers } from '../test/support/servers.ts';
import { startUp } from '../test/support/up.ts';

const TARGET_MS = 250;
const LOG_PIECE = `${'x'.repeat(1023)}\n`;
const BARE_SERVER = `require('http').createServer((q, a) => q.resume().on('end', () => a.writeHead(204).end()))
  .listen({ host: '127.0.0.1', port: 0, backlog: 4096 }, function () { console.log(this.address().port); }).keepAliveTimeout = 0`;

const { values: options } = parseArgs({
  options: {
    harnesses: { type: 'string', default: '500' },
    /** Of each harness, in each rhythm. */
    calls: { type: 'string', default: '20' },
  },
});
const [count, calls] = [Number(options.harnesses), Number(options.calls)];

/** One machine with one connection. It takes turns to report a result and to add to its log. */
class Harness {
  results = 0;
  logBytes = 0;
  readonly #agent = new Agent({ keepAlive: true, maxSockets: 1 });

  constructor(
    private readonly taskUrl: string,
    private turn: number,
  ) {}

  call(method: string, path: string, body: string, headers = {}): Promise<void> {
    return new Promise((resolve, reject) => {
      request(this.taskUrl + path, { method, headers, agent: this.#agent }, (response) => {
        const { statusCode = 0 } = response;
        response
          .resume()
          .on('end', () =>
            statusCode < 300 ? resolve() : reject(new Error(`${method} ${path}: ${statusCode}`)),
          );
      })
        .on('error', reject)
        .end(body);
    });
  }

  /** Gives the milliseconds until the answer. */
  async report(): Promise<number> {
    const started = performance.now();
    if (this.turn++ % 2 === 0) {
      await this.call('POST', 'results/', `result=PASS&path=case-${this.results++}`);
    } else {
      const range = `bytes ${this.logBytes}-${(this.logBytes += LOG_PIECE.length) - 1}/*`;
      await this.call('PUT', 'logs/taskout.log', LOG_PIECE, { 'content-range': range });
    }
    return performance.now() - started;
  }
}

async function repeatedly<T>(work: () => Promise<T>): Promise<T[]> {
  const done: T[] = [];
  while (done.length < calls) done.push(await work());
  return done;
}

const RHYTHMS: Record<string, (harnesses: Harness[]) => Promise<number[][]>> = {
  'a call a second each': (harnesses) =>
    Promise.all(
      harnesses.map(async (harness, index) => {
        await sleep((1000 * index) / harnesses.length);
        return repeatedly(async () => (await Promise.all([harness.report(), sleep(1000)]))[0]);
      }),
    ),
  'all in the same instant': (harnesses) =>
    repeatedly(() => sleep(500).then(() => Promise.all(harnesses.map((harness) => harness.report())))),
  'without any pause': (harnesses) =>
    Promise.all(harnesses.map((harness) => repeatedly(() => harness.report()))),
};

async function measure(
  rhythm: (harnesses: Harness[]) => Promise<number[][]>,
  harnesses: Harness[],
): Promise<{ rate: number; p50: number; p99: number }> {
  const started = performance.now();
  const times = (await rhythm(harnesses)).flat().sort((a, b) => a - b);
  const at = (share: number): number => times[Math.floor(share * (times.length - 1))] ?? NaN;
  return { rate: (1000 * times.length) / (performance.now() - started), p50: at(0.5), p99: at(0.99) };
}

const stopServers = await provideTestServers();
const without = SERVICE_NAMES.filter((name) => name !== 'web' && name !== 'lab-controller');
const up = await startUp({ env: { RETORT_WITHOUT: without.join(',') } });
const scheduler = await TestRetort.start([], { namespace: up.namespace });
const mirror = await serveFiles({ '/vmlinuz': Buffer.alloc(1), '/initrd.img': Buffer.alloc(1) });
const bare = spawn(process.execPath, ['-e', BARE_SERVER], { stdio: ['ignore', 'pipe', 'inherit'] });
try {
  const barePort = String((await once(bare.stdout, 'data'))[0]).trim();
  const lab = await TestLab.of(scheduler);
  const systems = Array.from({ length: count }, (_, number) => manualSystem(number + 1));
  const sets = await Promise.all(
    systems.map((system) => lab.submit(scheduledSet({ system, tree: treeAt(mirror.url), tasks: [{}] }))),
  );
  const machines = [];
  for (const [number, { id, tasks }] of sets.flatMap(({ recipes }) => recipes).entries()) {
    const url = `${await apiUrlOf(up.labUrl, systems[number] ?? {})}recipes/${id}/tasks/${tasks[0]?.id ?? ''}/`;
    machines.push({ id, harness: new Harness(url, number) });
  }
  const harnesses = machines.map(({ harness }) => harness);
  const controls = harnesses.map((_, number) => new Harness(`http://127.0.0.1:${barePort}/`, number));
  await Promise.all(
    [...harnesses, ...controls].map((harness) => harness.call('POST', 'status', 'status=Running')),
  );

  console.log(`${count} harnesses. The control is an HTTP server that stores nothing.`);
  for (const [name, rhythm] of Object.entries(RHYTHMS)) {
    const { rate, p50, p99 } = await measure(rhythm, harnesses);
    const control = await measure(rhythm, controls);
    console.log(
      `${name.padEnd(24)} ${rate.toFixed(0).padStart(5)} calls/s, median ${p50.toFixed(0)} ms, 99th percentile ${p99.toFixed(0)} ms: ` +
        `${(p99 / TARGET_MS).toFixed(2)} of the target, ${(p99 / control.p99).toFixed(1)} times the control`,
    );
  }

  await Promise.all(harnesses.map((harness) => harness.call('POST', 'status', 'status=Completed')));
  let damaged = 0;
  for (const { id, harness } of machines) {
    const [task] = (await lab.outcome(id)).tasks;
    const log = await (await fetch(task?.logs[0]?.url ?? '')).text();
    const allResults =
      task?.results.length === harness.results &&
      task.results.every(({ path }, index) => path === `case-${index}`);
    if (!allResults || log !== LOG_PIECE.repeat(harness.logBytes / LOG_PIECE.length)) damaged++;
  }
  const results = harnesses.reduce((sum, harness) => sum + harness.results, 0);
  console.log(
    `${results} results and ${count} logs were sent. Recipes with anything lost, doubled or out of order: ${damaged}`,
  );
  if (damaged > 0) process.exitCode = 1;
} finally {
  bare.kill();
  mirror.close();
  await up.stop();
  await scheduler.stop();
  await stopServers();
}
