// JUnit XML as Beaker lays it out: a suite for each recipe, and a case for each task and each of its results.
import type { LogView, RecipeView, Result, TaskView } from '../../../schemas/job.ts';
import { childNamed, element, type XmlElement } from '../../xml/element.ts';
import { writeXml } from '../../xml/write.ts';
import { isFailed, isFinished } from '../status.ts';

type Outcome = 'skipped' | 'error' | 'failure' | undefined;

function outcomeOf(result: Result): Outcome {
  if (result === 'Skip') return 'skipped';
  return isFailed(result) ? 'failure' : undefined;
}

function endOf({ status }: TaskView): Outcome {
  if (status === 'Cancelled') return 'skipped';
  return status === 'Aborted' ? 'error' : undefined;
}

function secondsBetween(from: string | undefined, to: string | undefined): number | undefined {
  return from && to ? Math.max(0, Math.floor((Date.parse(to) - Date.parse(from)) / 1000)) : undefined;
}

function testCase(
  attributes: Parameters<typeof element>[1],
  outcome: Outcome,
  message: string | undefined,
  logs: LogView[],
): XmlElement {
  return element('testcase', attributes, [
    outcome && element(outcome, { message, type: outcome }),
    element('system-out', {}, logs.map(({ url }) => url).join('\n')),
  ]);
}

function casesOf(task: TaskView): XmlElement[] {
  const classname = task.name;
  const rows = task.results.map(({ path, result, message, time, logs }, index) => {
    const name =
      (path.startsWith(classname) ? path.slice(classname.length) : path).replace(/^\/+/, '') || '(none)';
    const closing = index === task.results.length - 1 && result === 'Warn';
    const since = task.results[index - 1]?.time ?? task.startedAt;
    const outcome = (closing ? endOf(task) : undefined) ?? outcomeOf(result);
    return testCase({ classname, name, time: secondsBetween(since, time) }, outcome, message ?? '', logs);
  });
  return [
    testCase({ classname, name: '(main)' }, endOf(task) ?? outcomeOf(task.result), undefined, task.logs),
    ...rows,
  ];
}

export function junitXml(recipes: readonly RecipeView[]): string {
  const suites = recipes.map(({ id, whiteboard = '', system, tasks }) => {
    const cases = tasks.filter(({ status }) => isFinished(status)).flatMap(casesOf);
    const count = (outcome: string): number => cases.filter((each) => childNamed(each, outcome)).length;
    const totals = {
      tests: cases.length,
      skipped: count('skipped'),
      failures: count('failure'),
      errors: count('error'),
    };
    return element('testsuite', { id: `R:${id}`, name: whiteboard, hostname: system, ...totals }, cases);
  });
  return writeXml(element('testsuites', {}, suites), { declaration: true });
}
