// What the stages write into their `.report` files.
import type { JobView, RecipeView, TaskView } from '../../schemas/job.ts';
import type { BuildSpec } from './build-spec.ts';
import { BUILD_FILES, type BuildResult } from './build.ts';
import { finalRecipes, isBad } from './job-outcome.ts';
import type { Merged } from './merge.ts';
import { indented, literal } from './report-text.ts';
import type { Choice } from './selection.ts';

const MAX_LISTED = 20;

const paragraphs = (...parts: (string | false | undefined)[]): string =>
  `${parts.filter(Boolean).join('\n\n')}\n`;
const block = (lines: string[]): string => literal(indented(lines.join('\n')));

export function mergeReport(repo: string, ref: string, { base, patches, conflict }: Merged): string {
  return paragraphs(
    literal(`Base: ${repo} ${ref}\n      ${base.hash.slice(0, 12)} ("${base.subject}")`),
    patches.length > 0 && `On top of it:\n\n${block(patches.map(({ subject }) => subject))}`,
    conflict && `The merge failed: ${literal(conflict.summary)}.\n\n${block([conflict.excerpt])}`,
  );
}

export function buildReport(
  { arch, configName }: BuildSpec,
  result: BuildResult,
  { hasConfig }: { hasConfig: boolean },
): string {
  const { error, release, compiler, command, unmet } = result;
  const what = `${arch} with ${configName}`;
  return paragraphs(
    literal(
      error
        ? `The build for ${what} failed: ${error.summary}`
        : `Built ${release ?? 'the kernel'} for ${what}.`,
    ),
    error && block([error.excerpt]),
    block([`Compiler: ${compiler}`, `Command:  ${command}`]),
    unmet.length > 0 &&
      `These options did not take effect; their dependencies may be missing:\n\n${block(unmet)}`,
    error && `See {${BUILD_FILES.log}}${hasConfig ? ` and {${BUILD_FILES.config}}` : ''}.`,
  );
}

/** `logs` has the saved files of each task or recipe that went wrong. */
export function testReport(
  job: JobView,
  choices: Choice[],
  logs: Map<TaskView | RecipeView, string[]>,
): string {
  const see = (part: TaskView | RecipeView): string[] =>
    (logs.get(part) ?? []).map((file) => `           see {${file}}`);
  const taskLines = (task: TaskView): string[] => {
    const name = task.path ?? task.name;
    const reason = choices.find((choice) => choice.name === name)?.reason;
    const failed = task.results.filter(({ result }) => isBad(result));
    return [
      literal(
        `  ${(task.status === 'Completed' ? task.result : task.status).padEnd(8)} ${name}${reason ? ` (${reason})` : ''}`,
      ),
      ...failed
        .slice(0, MAX_LISTED)
        .map(({ result, path, message }) =>
          literal(`           ${result}: ${path} ${message?.split('\n')[0] ?? ''}`.trimEnd()),
        ),
      ...(failed.length > MAX_LISTED ? [`           and ${failed.length - MAX_LISTED} more`] : []),
      ...see(task),
    ];
  };
  const left = choices.filter(({ chosen }) => !chosen);
  return paragraphs(
    ...finalRecipes(job).map((recipe) =>
      [
        literal(`Job ${job.id}, on ${recipe.system ?? 'no system'}:`),
        '',
        ...recipe.tasks.flatMap(taskLines),
        ...see(recipe),
      ].join('\n'),
    ),
    left.length > 0 && `Not run:\n\n${block(left.map(({ name, reason }) => `${name}: ${reason}`))}`,
  );
}
