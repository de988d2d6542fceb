import { InputError, Problem } from '../../../../libs/errors/index.ts';
import type { RecipeSetView, RecipeView, TaskView } from '../../../../schemas/job/views.ts';
import { duration } from '../parts/format.ts';
import { at } from '../parts/links.ts';
import type { Site } from '../site.tsx';
import { pick, type Visit } from '../visit.ts';
import { jobPage } from './job.tsx';
import { jobsPage, matrixPage } from './list.tsx';
import { recipePage } from './recipe.tsx';
import { taskPath } from './shared.tsx';
import { addSubmission } from './submit.tsx';

const recipeOf = ({ api, id }: Visit): Promise<RecipeView> => api.get(at`/api/v1/recipes/${id}`);

function inLab({ lab, id }: RecipeView): string {
  if (lab === undefined) throw new Problem(409, `Recipe ${id} has no system yet.`);
  return at`/api/v1/lab/${lab}/recipes/${id}`;
}

/** A recipe's comments are kept with its set's. */
function commentOn({ api }: Visit, { id, recipeSetId }: RecipeView, text: string): Promise<unknown> {
  return api.post(at`/api/v1/recipesets/${recipeSetId}/comments`, { text: `R:${id}: ${text}` });
}

async function extend(visit: Visit): Promise<void> {
  const added = Math.round(Number(visit.form.hours) * 3600);
  if (!(added > 0)) throw new InputError('The hours to add must be a number above zero.');
  const recipe = await recipeOf(visit);
  const { seconds } = await visit.api.get<{ seconds: number | null }>(`${inLab(recipe)}/watchdog`);
  await visit.api.post(`${inLab(recipe)}/watchdog`, { seconds: Math.max(0, seconds ?? 0) + added });
  await commentOn(visit, recipe, `extended by ${duration(added)}.`);
}

export function addJobPages(site: Site): void {
  addSubmission(site);
  site.page('/jobs', jobsPage);
  site.page('/matrix', matrixPage);
  site.page('/jobs/:id', jobPage);
  site.page('/recipes/:id', recipePage);
  site.page('/tasks/:id', async ({ api, id }) => taskPath(await api.get<TaskView>(at`/api/v1/tasks/${id}`)));
  site.page('/recipesets/:id', async ({ api, id }) => {
    const { jobId } = await api.get<RecipeSetView>(at`/api/v1/recipesets/${id}`, { tasks: false });
    return at`/jobs/${jobId}#recipe-set-${id}`;
  });

  for (const part of ['jobs', 'recipesets'])
    site.command(`/${part}/:id/cancel`, ({ api, id, form }) =>
      api.post(at`/api/v1/${part}/${id}/cancel`, pick(form, 'message')),
    );
  for (const part of ['recipesets', 'tasks', 'results'])
    site.command(`/${part}/:id/comments`, ({ api, id, form }) =>
      api.post(at`/api/v1/${part}/${id}/comments`, pick(form, 'text')),
    );
  for (const part of ['recipesets', 'results'])
    site.command(`/${part}/:id/waive`, ({ api, id, form }) =>
      api.patch(at`/api/v1/${part}/${id}`, { waived: form.waived === 'true' }),
    );
  site.command('/recipesets/:id/priority', ({ api, id, form }) =>
    api.patch(at`/api/v1/recipesets/${id}`, pick(form, 'priority')),
  );
  site.command('/jobs/:id/edit', ({ api, id, form }) =>
    api.patch(at`/api/v1/jobs/${id}`, {
      ...pick(form, 'retentionTag', 'product'),
      whiteboard: form.whiteboard ?? '',
    }),
  );
  site.action('/jobs/:id/delete', async ({ api, id }) => {
    await api.delete(at`/api/v1/jobs/${id}`);
    return '/jobs';
  });

  site.command('/recipes/:id/edit', ({ api, id, form }) =>
    api.patch(at`/api/v1/recipes/${id}`, { whiteboard: form.whiteboard ?? '' }),
  );
  site.command('/recipes/:id/comments', async (visit) => {
    if (visit.form.text === undefined) throw new InputError('The comment is empty.');
    await commentOn(visit, await recipeOf(visit), visit.form.text);
  });
  site.command('/recipes/:id/extend', extend);
  site.command('/recipes/:id/return', async (visit) =>
    visit.api.post(`${inLab(await recipeOf(visit))}/return`),
  );
}
