// For tests of the harness: small task folders, and jobs through `retort run`.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { JobView, LogView, TaskView } from '../../schemas/job.ts';
import { runCommand } from './command.ts';

/** Every file is executable. */
export function writeTree(folder: string, files: Record<string, string>): string {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text, { mode: 0o755 });
  }
  return folder;
}

/** A task's status and its result rows, in one line. */
export function summaryOf({
  status,
  results,
}: {
  status: string;
  results: { result: string; path: string }[];
}): string {
  return `${status}: ${results.map(({ result, path }) => `${result} ${path}`).join(', ')}`;
}

export interface Ran {
  code: number | null;
  /** Of the reports and logs. */
  folder: string;
  tasks: TaskView[];
  task: (name: string) => TaskView | undefined;
  log: (owner: { logs: LogView[] }, name?: string) => string;
}

/** `job` is given on standard input, as `-` among the arguments. */
export async function retortRun(cwd: string, args: string[], job?: unknown): Promise<Ran> {
  const { code, stdout, stderr } = await runCommand(['run', '--json', ...args], {
    cwd,
    input: JSON.stringify(job),
  });
  if (stdout === '') throw new Error(stderr);
  const view = JSON.parse(stdout) as JobView & { folder: string };
  const tasks = view.recipeSets.flatMap(({ recipes }) => recipes.flatMap((recipe) => recipe.tasks));
  const folder = join(cwd, view.folder);
  return {
    code,
    folder,
    tasks,
    task: (name) => tasks.find((task) => task.name === name),
    log: ({ logs }, name = 'taskout.log') =>
      readFileSync(
        join(folder, decodeURIComponent(logs.find((log) => log.name === name)?.url ?? name)),
        'utf8',
      ),
  };
}
