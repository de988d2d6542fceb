import { element, type XmlElement } from '../../libs/xml/element.ts';
import { writeXml } from '../../libs/xml/write.ts';
import type { RecipeView, TaskView } from '../../schemas/job.ts';

function roles(set: RecipeView[], partOf: (peer: RecipeView) => { role?: string } | undefined): XmlElement {
  const hosts = new Map<string, XmlElement[]>();
  for (const peer of set) {
    const part = partOf(peer);
    const role = part && (part.role ?? 'None');
    if (role) hosts.set(role, [...(hosts.get(role) ?? []), element('system', { value: peer.system })]);
  }
  return element(
    'roles',
    {},
    [...hosts].map(([value, systems]) => element('role', { value }, systems)),
  );
}

/** Retort's additions reach the harness as params. */
function params(task: TaskView): XmlElement {
  const added = Object.entries({
    RETORT_RUN: task.run,
    RETORT_RESULTS: task.resultFormat,
    RETORT_EXPECT_CRASH: task.expectCrash ? '1' : undefined,
    RSTRNT_MAX_TIME: task.maxTime?.toString(),
  }).flatMap(([name, value]) => (value === undefined ? [] : { name, value }));
  return element(
    'params',
    {},
    [...added, ...task.params].map((param) => element('param', param)),
  );
}

/** A recipe as its harness reads it. */
export function recipeXml(
  recipe: RecipeView,
  set: RecipeView[],
  owner: string,
  urlOf: (task: TaskView) => string | undefined,
): string {
  const tasks = recipe.tasks.map((task, position) =>
    element('task', { id: task.id, name: task.name, status: task.status, result: task.result }, [
      task.fetch && element('fetch', { url: urlOf(task), subdir: task.fetch.subdir }),
      roles(set, (peer) => peer.tasks[position]),
      params(task),
    ]),
  );
  const { id, jobId, recipeSetId, system } = recipe;
  const written = element('recipe', { id, job_id: jobId, recipe_set_id: recipeSetId, system }, [
    roles(set, (peer) => peer),
    ...tasks,
  ]);
  return writeXml(element('job', { owner }, [element('recipeSet', {}, [written])]));
}
