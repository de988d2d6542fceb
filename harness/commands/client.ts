// How commands and built-in tasks reach the harness.
import { createReadStream, statSync } from 'node:fs';
import { InputError, messageOf } from '../../libs/errors/index.ts';
import { type Call, type Reply, request } from '../http.ts';
import { textOf } from '../shell.ts';
import type { Arguments } from './arguments.ts';

export const SERVER_OPTIONS = { server: ['-s', '--server'], port: ['--port'] };

export const environmentFile = (port: string): string => `/var/lib/restraint/rstrnt-commands-env-${port}.sh`;

/** The URLs of the running recipe and task, without a final slash. */
export function locate(args?: Arguments): { recipe: string; task: string } {
  const port = args?.get('port');
  const saved = port === undefined ? undefined : textOf(environmentFile(port));
  const read = (name: string): string | undefined =>
    saved ? new RegExp(`^${name}=(.*)$`, 'm').exec(saved)?.[1] : process.env[name];
  const [recipe, task] = [read('RSTRNT_RECIPE_URL'), read('RSTRNT_TASKID')];
  if (!recipe || !task)
    throw new InputError('no task is running here; outside a task, give --port or --server');
  return { recipe, task: `${recipe}/tasks/${task}` };
}

export async function call(url: string, options: Call): Promise<Reply> {
  // The harness answers when its plugins are done, or never if it reboots.
  const reply = await request(new URL(url), { ...options, patient: true }).catch((error: unknown) => {
    throw new Error(`cannot reach the harness: ${messageOf(error)}`);
  });
  if (reply.status >= 300)
    throw new InputError(reply.body.toString() || `the harness answered ${reply.status}`);
  return reply;
}

export const isFile = (path: string): boolean =>
  statSync(path, { throwIfNoEntry: false })?.isDirectory() === false;

/** `owner` is the URL of a task or a result. */
export async function upload(owner: string, name: string, file: string): Promise<void> {
  if (!isFile(file)) throw new InputError(`${file} is not a file`);
  const url = `${owner.replace(/\/+$/, '')}/logs/${encodeURIComponent(name)}`;
  await call(url, { method: 'PUT', body: createReadStream(file) });
}

/** Returns the result's URL. */
export async function postResult(form: Call['form'], url = `${locate().task}/results/`): Promise<string> {
  return new URL((await call(url, { form })).location ?? '', url).href;
}
