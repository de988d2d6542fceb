// What a finished job says about the kernel that it tested.
import type { JobView, RecipeView, Result, TaskView } from '../../schemas/job.ts';

/** How many jobs a kernel gets when systems cannot be set up. */
export const MAX_JOB_TRIES = 3;

export const isBad = (result: Result): boolean => ['Warn', 'Fail', 'Panic'].includes(result);

export function taskFailed({ status, result }: TaskView): boolean {
  return status !== 'Completed' || isBad(result);
}

/** The recipes that count: not those that were run again after a fault of the lab. */
export function finalRecipes(job: JobView): RecipeView[] {
  return job.recipeSets.filter(({ rerunAs }) => rerunAs === undefined).flatMap(({ recipes }) => recipes);
}

/** The task at which a system failed before it ran the kernel under test. To the lab that is no fault of its own. */
function failedSetup({ kernel, tasks }: RecipeView): TaskView | undefined {
  const [first] = tasks;
  const install = tasks.find(({ builtin }) => builtin === 'kernel-install');
  const bootsDirectly = kernel !== undefined && (install === undefined || install.result === 'Skip');
  const reports = (task: TaskView | undefined, ...paths: string[]): boolean =>
    task?.status === 'Aborted' &&
    task.results.some(({ path, result }) => paths.includes(path) && isBad(result));
  if (bootsDirectly || !first) return undefined;
  if (
    first.builtin === 'check-install'
      ? taskFailed(first)
      : first !== install && !first.startedAt && reports(first, 'install', 'boot')
  )
    return first;
  return reports(install, 'install') ? install : undefined;
}

interface Trouble {
  reason: string;
  /** The tasks whose results say nothing about the kernel. */
  spoiled: TaskView[];
  /** Intake has not tried another system yet, and that may help. */
  worthRetrying: boolean;
}

/** What kept a recipe from testing the kernel, if anything did. */
function troubleOf(recipe: RecipeView): Trouble | undefined {
  const { labFault, reason, status, system, tasks } = recipe;
  const spoiled = tasks.filter((task) => task.status !== 'Completed');
  if (labFault !== undefined) return { reason: labFault, spoiled, worthRetrying: false };
  if (status === 'Cancelled' || (status === 'Aborted' && system === null)) {
    return { reason: reason ?? `the job was ${status.toLowerCase()}`, spoiled, worthRetrying: false };
  }
  const setup = failedSetup(recipe);
  if (!setup) return undefined;
  const detail = setup.results.find(({ result }) => isBad(result))?.message ?? reason ?? setup.name;
  return {
    reason: `${system ?? 'the system'} could not be set up: ${detail}`,
    spoiled: [setup, ...spoiled],
    worthRetrying: true,
  };
}

export function troublesOf(job: JobView): Trouble[] {
  return finalRecipes(job).flatMap((recipe) => troubleOf(recipe) ?? []);
}

/** The tasks that failed through no trouble of the infrastructure. */
export function failedTasks(recipe: RecipeView): TaskView[] {
  const spoiled = troubleOf(recipe)?.spoiled ?? [];
  return recipe.tasks.filter((task) => taskFailed(task) && !spoiled.includes(task));
}
