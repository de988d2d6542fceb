import { randomUUID } from 'node:crypto';
import { pause } from '../../libs/async/index.ts';
import { messageOf, Unavailable } from '../../libs/errors/index.ts';
import type { ApiClient, RequestOptions } from '../../libs/http/client.ts';
import { isFailed, isFinished, type Progress } from '../../libs/job/status.ts';
import type { JobView, RecipeView, Submitted } from '../../schemas/job.ts';
import { printable, printJson } from '../output.ts';
import { jobLine, recipeLine, taskLines } from './print.ts';

const POLL_MS = { first: 100, slowest: 3000 };
const SUBMIT_TRIES = 3;

export interface WaitFlags {
  wait?: boolean;
  json?: boolean;
}

/** 0 for a pass, 1 if a test failed, and 2 if the job did not get to say. */
export function exitCodeOf({ status, result }: Progress): 0 | 1 | 2 {
  if (result === 'Fail' || result === 'Panic') return 1;
  if (status !== 'Completed') return 2;
  return isFailed(result) ? 1 : 0;
}

/** Says each change of a job until it ends. It waits out a restart of the server. */
async function followJob(api: ApiClient, id: number, say: (line: string) => void): Promise<JobView> {
  const shown = new Map<string, string>();
  const isNews = (subject: string, state: string): boolean => {
    const before = shown.get(subject);
    shown.set(subject, state);
    return before !== state;
  };
  const look = async (): Promise<JobView> => {
    const job = await api.get<JobView>(`/api/v1/jobs/${id}`, { tasks: false });
    for (const recipe of job.recipeSets.flatMap(({ recipes }) => recipes)) {
      const ended = isFinished(recipe.status);
      const showRecipe = (): void =>
        void (isNews(`R:${recipe.id}`, recipe.status) && say(recipeLine(recipe, 0)));
      if (!ended) showRecipe();
      const moving = `${recipe.status} ${recipe.counts.finished}`;
      if (
        recipe.status !== 'Queued' &&
        (recipe.status === 'Running' || shown.get(`tasks of ${recipe.id}`) !== moving)
      ) {
        const { tasks } = await api.get<RecipeView>(`/api/v1/recipes/${recipe.id}`);
        shown.set(`tasks of ${recipe.id}`, moving);
        const started = tasks.filter(({ status }) => status === 'Running' || isFinished(status));
        for (const task of started)
          if (isNews(`T:${task.id}`, task.status)) taskLines(task, 1).forEach((line) => say(line));
      }
      if (ended) showRecipe();
    }
    return job;
  };

  for (let wait = POLL_MS.first; ; wait = Math.min(wait * 1.2, POLL_MS.slowest)) {
    try {
      const job = await look();
      shown.delete('outage');
      if (isFinished(job.status)) return job;
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      if (isNews('outage', '')) say(`Waiting for the server: ${printable(messageOf(error))}`);
    }
    await pause(wait);
  }
}

/** With `json`, progress goes to standard error, and the whole job is printed at its end. */
export async function waitForJob(api: ApiClient, id: number, json = false): Promise<void> {
  const job = await followJob(api, id, json ? console.error : console.log);
  if (json) printJson(await api.get(`/api/v1/jobs/${id}`));
  else console.log(jobLine(job));
  process.exitCode = exitCodeOf(job);
}

/** For a command that waits, 1 means a failed test, so whatever else goes wrong is 2. */
export function reserveExitCodes({ wait }: WaitFlags): void {
  if (wait) process.exitCode = 2;
}

/** Posts a job or a clone. The key makes it safe to ask again when the answer was lost. */
export async function post(
  api: ApiClient,
  path: string,
  options: RequestOptions,
  key: string = randomUUID(),
): Promise<Submitted> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await api.send<Submitted>('POST', path, { ...options, headers: { 'idempotency-key': key } });
    } catch (error) {
      if (!(error instanceof Unavailable) || attempt === SUBMIT_TRIES) throw error;
      await pause(500 * attempt);
    }
  }
}

export async function announce(
  api: ApiClient & { url: string },
  submitted: Submitted,
  { wait, json }: WaitFlags,
): Promise<void> {
  for (const warning of submitted.warnings) console.error(`warning: ${printable(warning)}`);
  if (json && !wait) return printJson(submitted);
  (json ? console.error : console.log)(`Submitted J:${submitted.id}  ${api.url}/jobs/${submitted.id}`);
  if (wait) await waitForJob(api, submitted.id, json);
}
