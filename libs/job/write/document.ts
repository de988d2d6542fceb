import { dump } from 'js-yaml';
import type {
  GuestDocument,
  GuestRecipe,
  Job,
  JobDocument,
  Param,
  Recipe,
  RecipeDocument,
  Task,
  TaskDocument,
  WrittenParams,
} from '../../../schemas/job.ts';
import { writtenFilter } from '../filter/write.ts';
import { compact, formatDuration } from '../values.ts';

function unlessEmpty<T extends object>(value: T): T | undefined {
  return Object.keys(value).length > 0 ? value : undefined;
}

/** A mapping, unless that would lose a repeated name or change the order. */
function writtenParams(params: Param[]): WrittenParams | undefined {
  const mapping = Object.fromEntries(params.map(({ name, value }) => [name, value]));
  const names = Object.keys(mapping);
  return params.every(({ name }, index) => name === names[index]) ? unlessEmpty(mapping) : params;
}

function taskDocument({ name, fetch, params, maxTime, ...rest }: Task): TaskDocument {
  const details = compact({
    fetch: fetch?.subdir === undefined ? fetch?.url : fetch,
    ...rest,
    maxTime: maxTime === undefined ? undefined : formatDuration(maxTime),
    params: writtenParams(params),
  });
  return unlessEmpty(details) ? { name, ...details } : name;
}

function machineDocument(recipe: GuestRecipe): GuestDocument {
  const { distroRequires, hostRequires, ksAppends, packages, repos, partitions, reservesys, tasks, ...rest } =
    recipe;
  return compact({
    ...rest,
    distroRequires: distroRequires && unlessEmpty(writtenFilter(distroRequires)),
    hostRequires: unlessEmpty(writtenFilter(hostRequires)),
    packages: unlessEmpty(packages),
    repos: unlessEmpty(repos),
    partitions: unlessEmpty(partitions),
    ksAppends: unlessEmpty(ksAppends),
    tasks: tasks.map(taskDocument),
    reservesys: reservesys && { ...reservesys, duration: formatDuration(reservesys.duration) },
  });
}

function recipeDocument({ guests, ...host }: Recipe): RecipeDocument {
  return compact({ ...machineDocument(host), guests: unlessEmpty(guests.map(machineDocument)) });
}

/** The form that `POST /jobs` takes as JSON. */
export function jobDocument({ cc, recipeSets, ...rest }: Job): JobDocument {
  return compact({
    ...rest,
    cc: unlessEmpty(cc),
    recipeSets: recipeSets.map((set) => ({ ...set, recipes: set.recipes.map(recipeDocument) })),
  });
}

export function jobYaml(job: Job): string {
  return dump(jobDocument(job), { noRefs: true, lineWidth: -1, skipInvalid: true });
}
