// What the command line names, as a job: a job file, or tasks.
import { readFileSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describeFault, InputError } from '../../libs/errors/index.ts';
import { readJob, withGuests } from '../../libs/job/index.ts';
import { parseDuration } from '../../libs/task-metadata/index.ts';
import { decodeText } from '../../libs/text/decode.ts';
import { BUILTIN_TASKS, type Job, type Task } from '../../schemas/job.ts';
import { readInput } from '../files.ts';

export interface TaskFlags {
  command: string[];
  param: string[];
  results?: 'tap' | 'junit';
  maxTime?: string;
}

const ARCHIVE = /\.(tar(\.\w+)?|tgz|zip)$/i;

export const isJobFile = (word: string): boolean =>
  word === '-' || /^(?![a-z+]+:\/\/).*\.(xml|ya?ml|json)$/i.test(word);

const isBuiltin = (name: string): boolean => BUILTIN_TASKS.some((each) => name === `/distribution/${each}`);

function taskOf(word: string): Omit<Task, 'params'> {
  if (isBuiltin(word)) return { name: word };
  if (/^[a-z+]+:\/\//i.test(word)) return { name: word, fetch: { url: word } };
  const [path = '', folder] = statSync(word, { throwIfNoEntry: false }) ? [word] : word.split('#');
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats)
    throw new InputError({
      file: word,
      message: 'there is no such file or folder; for a command line, use -c',
    });
  const name = folder ?? basename(resolve(path));
  if (stats.isDirectory() || ARCHIVE.test(path))
    return { name, fetch: { url: pathToFileURL(path).href, subdir: folder } };
  const bytes = readFileSync(path);
  if (bytes.subarray(0, 4).toString('latin1') === '\x7fELF') {
    throw new InputError({
      file: word,
      message: 'this is a binary; put it in a folder with a runtest.sh, and name that',
    });
  }
  try {
    return { name, run: decodeText(bytes) };
  } catch (error) {
    throw error instanceof InputError ? error.inFile(word) : error;
  }
}

/** One recipe with these tasks. */
function jobOf(tasks: Omit<Task, 'params'>[]): Job {
  const recipe = {
    ...{ ksAppends: [], packages: [], repos: [], partitions: [], guests: [] },
    hostRequires: { kind: 'and' as const, of: [] },
    tasks: tasks.map((task) => ({ ...task, params: [] })),
  };
  return { cc: [], recipeSets: [{ recipes: [recipe] }] };
}

async function fromFile(file: string): Promise<Job> {
  const { job, warnings } = await readInput(file, readJob);
  for (const warning of warnings) console.error(`warning: ${describeFault({ file, ...warning })}`);
  return job;
}

export async function readRequestedJob(words: string[], flags: TaskFlags): Promise<Job> {
  const file = words.find(isJobFile);
  if (file && words.length + flags.command.length > 1)
    throw new InputError('name either one job file, or tasks');
  const job = file
    ? await fromFile(file)
    : jobOf([...words.map(taskOf), ...flags.command.map((run) => ({ name: run.split('\n')[0] ?? '', run }))]);

  const params = flags.param.map((text) => {
    const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
    if (!name) throw new InputError(`--param takes NAME=VALUE, not "${text}"`);
    return { name, value };
  });
  for (const recipe of job.recipeSets.flatMap(({ recipes }) => withGuests(recipes))) {
    if (recipe.kernel) console.error("warning: the job's kernel is not used here; name one with --kernel");
    for (const task of recipe.tasks) {
      if (!task.fetch && !task.run && !isBuiltin(task.name)) {
        throw new InputError({
          file,
          message: `the task ${task.name} needs a fetch URL, since there is no library here`,
        });
      }
      task.params.push(...params);
      task.results = flags.results ?? task.results;
      if (flags.maxTime) task.maxTime = parseDuration(flags.maxTime);
    }
  }
  return job;
}
