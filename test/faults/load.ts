import { pause } from '../../libs/async/index.ts';
import { Problem, Unavailable } from '../../libs/errors/index.ts';
import type { ApiClient, RequestOptions } from '../../libs/http/client.ts';

const JOB_PAUSE_MS = 2000;
const SUBMISSION_PAUSE_MS = 200;
const TESTS_PER_SUBMISSION = 20;
const REQUEST_MS = 20_000;

/** What Retort has said yes to. */
export interface Accepted {
  jobs: number[];
  tests: string[];
}

/** As a careful client does: the same request again, until it is answered. Any other refusal is a finding. */
async function insist<T>(api: ApiClient, path: string, options: RequestOptions): Promise<T> {
  for (;;) {
    try {
      return await api.send<T>('POST', path, { ...options, signal: AbortSignal.timeout(REQUEST_MS) });
    } catch (error) {
      if (!(error instanceof Unavailable || (error instanceof Problem && error.status === 429))) throw error;
      await pause(250);
    }
  }
}

function job(name: string, count: number): object {
  const recipe = {
    tasks: [
      { name: 'passes', run: 'rstrnt-report-result step PASS' },
      { name: 'may-fail', run: `exit ${count % 2}` },
    ],
  };
  // Every third job needs two systems at once.
  return { whiteboard: name, recipeSets: [{ recipes: count % 3 === 0 ? [recipe, recipe] : [recipe] }] };
}

function submission(name: string): { document: object; tests: string[] } {
  const [origin, id] = ['faults', `faults:${name}`];
  const tests = Array.from({ length: TESTS_PER_SUBMISSION }, (_, index) => ({
    id: `${id}-${index}`,
    origin,
    build_id: id,
    path: `suite.case${index}`,
    status: index === 0 ? 'FAIL' : 'PASS',
  }));
  const document = {
    version: { major: 5, minor: 3 },
    checkouts: [{ id, origin }],
    builds: [{ id, origin, checkout_id: id, status: 'PASS' }],
    tests,
  };
  return { document, tests: tests.map((test) => test.id) };
}

/** Submits jobs and KCIDB documents at a steady pace until the signal aborts. */
export async function applyLoad(api: ApiClient, seed: number, signal: AbortSignal): Promise<Accepted> {
  const accepted: Accepted = { jobs: [], tests: [] };
  const steadily = async (
    pauseMs: number,
    send: (name: string, count: number) => Promise<void>,
  ): Promise<void> => {
    for (let count = 1; !signal.aborted; count++)
      await Promise.all([send(`seed${seed}-${count}`, count), pause(pauseMs, signal)]);
  };
  await Promise.all([
    steadily(JOB_PAUSE_MS, async (name, count) => {
      const { id } = await insist<{ id: number }>(api, '/api/v1/jobs', {
        json: job(name, count),
        headers: { 'idempotency-key': name },
      });
      accepted.jobs.push(id);
    }),
    steadily(SUBMISSION_PAUSE_MS, async (name) => {
      const { document, tests } = submission(name);
      await insist(api, '/api/v1/kcidb', { json: document });
      accepted.tests.push(...tests);
    }),
  ]);
  return accepted;
}
