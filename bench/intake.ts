// What one finished task costs intake in a large job, against a small one; and how long a large job takes to submit and read.
import { parseArgs } from 'node:util';
import { pause } from '../libs/async/index.ts';
import type { JobView, Order, Submitted } from '../schemas/job.ts';
import { runOf, type Said } from '../test/support/lab-events.ts';
import { TestRetort } from '../test/support/retort.ts';
import { provideTestServers } from '../test/support/servers.ts';
import { until } from '../test/support/until.ts';
import { median } from './support/kcidb-load.ts';

const SAMPLES = 30;
const PAGE_TASKS = 1000;
const OUTCOME = { one: 'Pass', two: 'Pass', three: 'Fail' } as const;

const { values } = parseArgs({ options: { tasks: { type: 'string', default: '10000' } } });
const large = Math.max(Number(values.tasks), SAMPLES);

const stopServers = await provideTestServers();
const retort = await TestRetort.start(['intake']);
const orders = await retort.collect('intake.recipeset.queued');
const documents = await retort.collect('intake.kcidb.submitted');
const ends = await retort.collect('intake.job.finished');

async function timed(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function submit(count: number): Promise<{ order: Order; run: Said[]; ms: number }> {
  const tasks = Array.from({ length: count }, (_, index) => ({ name: `/suite/case${index}`, run: 'true' }));
  let id = 0;
  const ms = await timed(async () => ({ id } = await retort.api.post<Submitted>('/api/v1/jobs', { tasks })));
  const { object: order } = await until('the order', () => orders.find(({ object }) => object.jobId === id));
  return { order, run: runOf(order, () => OUTCOME), ms };
}

const say = ({ key, object }: Said): Promise<void> => retort.publish(key, 0, object);

/** From `lab.task.finished` to that task's KCIDB document. */
async function foldOne(end: Said | undefined): Promise<number> {
  const before = documents.length;
  return timed(async () => {
    if (end) await say(end);
    while (documents.length === before) await pause(1);
  });
}

try {
  const jobs = [await submit(SAMPLES), await submit(large)];
  for (const { run } of jobs) for (const said of run.slice(0, 2)) await say(said);
  await until(
    'both to run',
    async () =>
      (await retort.api.all('/api/v1/jobs', { status: 'Running' })).length === 2 && documents.length === 2,
  );
  const samples = jobs.map(({ run }) => ({
    ends: run.filter(({ key }) => key === 'lab.task.finished'),
    times: [] as number[],
  }));
  // In turns, so that both meet the same load.
  for (let index = 0; index < SAMPLES; index++)
    for (const each of samples) each.times.push(await foldOne(each.ends[index]));
  const [small = 0, big = 0] = samples.map(({ times }) => median(times));
  console.log(
    `One finished task: ${small.toFixed(1)} ms in a job of ${SAMPLES}, ${big.toFixed(1)} ms in one of ${large}; ratio ${(big / small).toFixed(2)}`,
  );
  console.log(`Submitting ${large} tasks: ${jobs[1]?.ms.toFixed(0) ?? ''} ms`);

  const { order, run } = await submit(Math.min(PAGE_TASKS, large));
  const folding = await timed(async () => {
    for (let at = 0; at < run.length; at += 200) await Promise.all(run.slice(at, at + 200).map(say));
    await until('the end', () => ends.length > 0, 180_000);
  });
  console.log(`A whole run of ${run.length} events: ${((1000 * run.length) / folding).toFixed(0)} a second`);
  const reads: number[] = [];
  for (let round = 0; round < 9; round++)
    reads.push(await timed(() => retort.api.get<JobView>(`/api/v1/jobs/${order.jobId}`)));
  console.log(
    `Reading that job, ${order.recipes[0]?.tasks.length ?? 0} tasks with 3 results each: ${median(reads).toFixed(0)} ms`,
  );
} finally {
  await retort.stop();
  await stopServers();
}
