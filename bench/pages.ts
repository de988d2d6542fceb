// How long the largest pages take, beside a small one of each kind and beside the API calls that they are made of.
import { parseArgs } from 'node:util';
import type { JobView, Submitted } from '../schemas/job.ts';
import type { CheckoutProgress } from '../schemas/warehouse.ts';
import { aBuild, aCheckout, aTest, FINISHED, kcidb } from '../test/support/kcidb.ts';
import { runOf } from '../test/support/lab-events.ts';
import { TestRetort } from '../test/support/retort.ts';
import { provideTestServers } from '../test/support/servers.ts';
import { until } from '../test/support/until.ts';
import { median } from './support/kcidb-load.ts';

const SAMPLES = 11;
const TARGET_MS = 300;
const PATIENCE_MS = 600_000;
const ARCHITECTURES = ['x86_64', 'arm64', 'ppc64le', 's390x', 'riscv'];
const SUITES = 20;
/** One test or task in this many fails. */
const FAILING = 100;

const size = (value: number): { type: 'string'; default: string } => ({
  type: 'string',
  default: String(value),
});
const { values } = parseArgs({ options: { tasks: size(1000), tests: size(50_000), megabytes: size(50) } });

const stopServers = await provideTestServers();
const retort = await TestRetort.start(['intake', 'datawarehouse', 'matcher', 'reporter', 'storage']);
const { api } = retort;
const orders = await retort.collect('intake.recipeset.queued');

async function finishedJob(count: number): Promise<JobView> {
  const tasks = Array.from({ length: count }, (_, index) => ({ name: `/suite/${index}`, run: 'true' }));
  const { id } = await api.post<Submitted>('/api/v1/jobs', { tasks });
  const { object: order } = await until('the order', () => orders.find(({ object }) => object.jobId === id));
  const run = runOf(order, (name) => ({
    setup: 'Pass',
    run: Number(name.slice(7)) % FAILING === 5 ? 'Fail' : 'Pass',
  }));
  // The last word on each task holds all that the earlier ones said.
  const told = run.filter(({ key }) => !['lab.task.started', 'lab.log.new', 'lab.result.new'].includes(key));
  for (const { key, object } of told) await retort.publish(key, 0, object);
  const done = await until(
    'the job',
    () =>
      api
        .get<JobView>(`/api/v1/jobs/${id}`, { tasks: false })
        .then((job) => job.finishedAt !== undefined && job),
    PATIENCE_MS,
  );
  await triaged(done.checkoutId);
  return done;
}

function triaged(id: string): Promise<boolean> {
  return until(
    'triage',
    async () => (await api.get<CheckoutProgress>(`/api/v1/checkouts/${id}/progress`)).ready,
    PATIENCE_MS,
  );
}

/** Two nights of one branch, so that the verdicts have a history to look at. */
async function checkout(tree: string, count: number): Promise<string> {
  for (const night of [1, 2]) {
    const id = `bench:${tree}-${night}`;
    const start_time = new Date(Date.now() - (3 - night) * 3600_000).toISOString();
    const place = {
      tree_name: tree,
      git_repository_url: `https://git.example.org/${tree}.git`,
      git_repository_branch: 'master',
      patchset_hash: '',
    };
    const builds = ARCHITECTURES.map((architecture) =>
      aBuild(`${id}-${architecture}`, id, { architecture, status: 'PASS', start_time }),
    );
    for (const build of builds) {
      const tests = Array.from({ length: count / builds.length }, (_, index) =>
        aTest(`${build.id}-${index}`, build.id, {
          path: `suite${index % SUITES}.case${index}`,
          start_time,
          ...((index * night) % FAILING === 0
            ? { status: 'FAIL', log_excerpt: `case ${index} went wrong` }
            : { status: 'PASS' }),
        }),
      );
      await api.post('/api/v1/kcidb', kcidb({ builds: [build], tests }));
    }
    const misc = {
      retort: {
        expected: { builds: builds.length, tests: Math.floor(count / builds.length) * builds.length },
      },
    };
    await api.post(
      '/api/v1/kcidb',
      kcidb({
        checkouts: [
          aCheckout(id, {
            ...place,
            ...FINISHED,
            start_time,
            misc,
            git_commit_hash: String(night).repeat(40),
          }),
        ],
      }),
    );
    await triaged(id);
  }
  return `bench:${tree}-2`;
}

async function log(name: string, megabytes: number): Promise<string> {
  const line = `[ 1234.567890] ${'a line of a console log '.repeat(3)}\n`;
  const lines = Math.ceil((megabytes * 2 ** 20) / line.length);
  await api.request('PUT', `/upload/${name}`, { body: line.repeat(lines) });
  return `/view/files/${name}?line=${Math.ceil(lines / 2)}`;
}

async function timed(path: string): Promise<number> {
  const start = performance.now();
  const text = await (await api.request('GET', path)).text();
  const ms = performance.now() - start;
  if (text.includes('cannot be shown now')) throw new Error(`A part of ${path} is missing.`);
  return ms;
}

async function compare(name: string, large: string, small: string, call?: string): Promise<void> {
  const first = await timed(large);
  const samples = [large, small, ...(call ? [call] : [])].map((path) => ({ path, times: [] as number[] }));
  for (let round = 0; round < SAMPLES; round++)
    for (const { path, times } of samples) times.push(await timed(path));
  const [ms = 0, smallMs = 0, callMs] = samples.map(({ times }) => median(times));
  const ratios = [
    `${(ms / smallMs).toFixed(1)} × a small one`,
    ...(callMs ? [`${(ms / callMs).toFixed(1)} × its slowest API call`] : []),
  ];
  console.log(
    `${name}: ${ms.toFixed(0)} ms (first ${first.toFixed(0)} ms), ${ratios.join(', ')}${ms < TARGET_MS ? '' : `; above ${TARGET_MS} ms`}`,
  );
}

try {
  const [job, smallJob] = [await finishedJob(Number(values.tasks)), await finishedJob(10)];
  const [large, small] = [await checkout('large', Number(values.tests)), await checkout('small', 100)];
  const recipe = ({ recipeSets }: JobView): string => `/recipes/${recipeSets[0]?.recipes[0]?.id ?? 0}`;
  await compare(
    `Job of ${values.tasks} tasks`,
    `/jobs/${job.id}`,
    `/jobs/${smallJob.id}`,
    `/api/v1/jobs/${job.id}`,
  );
  await compare('Its recipe', recipe(job), recipe(smallJob), `/api/v1${recipe(job)}`);
  await compare(
    `Checkout of ${values.tests} tests`,
    `/checkouts/${large}`,
    `/checkouts/${small}`,
    `/api/v1/checkouts/${large}/verdicts?limit=50`,
  );
  await compare(
    'Its tests',
    `/checkouts/${large}/tests`,
    `/checkouts/${small}/tests`,
    `/api/v1/checkouts/${large}/paths`,
  );
  await compare(
    `Log of ${values.megabytes} MiB`,
    await log('large.log', Number(values.megabytes)),
    await log('small.log', 0.05),
  );
} finally {
  await retort.stop();
  await stopServers();
}
