// A guest without a network cannot run the harness. Its init runs the recipe's scripts, and this reads the console.
import type { GuestLine, OfflineTask } from '../../../libs/qemu/index.ts';
import { parseTap, toHarnessResult } from '../../../libs/results/index.ts';
import type { OrderedTask } from '../../../schemas/job.ts';
import { taskParams } from '../harness-api/recipe-xml.ts';
import { MAX_MESSAGE_LENGTH, MAX_PATH_LENGTH } from '../harness-api/request.ts';
import { scriptOf } from '../harness-api/task-archive.ts';
import {
  abortTask,
  addRow,
  completeTask,
  MAX_RESULTS,
  setWatchdog,
  startTask,
  warnOfLimit,
} from '../recipes/progress.ts';
import { isFailure, isOver, nextTask, type Run, runningTask, TASK_OUTPUT, withLog } from '../recipes/run.ts';
import type { Assignment } from './machine.ts';

/** Far more than a serial port carries in a task's time. */
const MAX_OUTPUT_LINES = 500_000;

export function offlineTasks(run: Run): OfflineTask[] {
  return run.plan.recipe.tasks.map((task) => ({ script: scriptOf(task) ?? '', env: taskParams(run, task) }));
}

export class OfflineHarness {
  /** Of the running task; before the first, the kernel's own. */
  #lines: string[] = [];
  #bootText = '';

  constructor(private readonly assignment: Assignment) {}

  note(line: string): void {
    if (this.#lines.length < MAX_OUTPUT_LINES) this.#lines.push(line);
  }

  #take(): string {
    return this.#lines
      .splice(0)
      .map((line) => `${line}\n`)
      .join('');
  }

  async read(said: GuestLine): Promise<void> {
    const { decide, plan } = this.assignment;
    if (said.type === 'booted') this.#bootText = this.#take();
    if (said.type === 'output') this.note(said.text);
    if (said.type === 'started') {
      const task = plan.recipe.tasks[said.position];
      this.#take();
      await decide((run, now) =>
        task && nextTask(run)?.id === task.id && !run.state.bootFailure ? this.#start(run, task, now) : run,
      );
    }
    if (said.type === 'exited') {
      const output = this.#take();
      await decide((run, now) => this.#judge(run, output, said.code, now));
    }
  }

  #start(run: Run, task: OrderedTask, now: number): Run {
    if (runningTask(run)) return run;
    const started = startTask(run, task.id, now);
    if (scriptOf(task) === undefined)
      return abortTask(started, task.id, 'The kernel has no network, so only inline scripts can run', now);
    return task.maxTime === undefined ? started : setWatchdog(started, task.maxTime, now);
  }

  /** KUnit's tests run while the kernel boots. Unless a task asks for TAP, the first one reports them. */
  #tapFor(task: OrderedTask, output: string): string {
    const { tasks } = this.assignment.plan.recipe;
    if (task.results === 'tap') return output;
    return task === tasks[0] && !tasks.some(({ results }) => results === 'tap') ? this.#bootText : '';
  }

  #judge(before: Run, output: string, code: number, now: number): Run {
    const { lab, plan } = this.assignment;
    const task = plan.recipe.tasks.find(({ id }) => id === runningTask(before)?.id);
    if (!task || isOver(before)) return before;
    const taskId = task.id;
    let run = before;
    const attach = (name: string, text: string, resultId?: number): void => {
      lab.logs.write(plan.id, { taskId, resultId, name }, Buffer.from(text));
      run = withLog(run, { taskId, resultId, name });
    };

    attach(TASK_OUTPUT, output);
    const { tests } = parseTap(this.#tapFor(task, output));
    for (const test of tests) {
      if (run.results.length >= MAX_RESULTS) {
        run = warnOfLimit(run, `A recipe may have at most ${MAX_RESULTS} results.`, now);
        break;
      }
      const { path, result, message } = toHarnessResult(test);
      run = addRow(
        run,
        {
          taskId,
          result,
          path: path.slice(0, MAX_PATH_LENGTH),
          message: message?.slice(0, MAX_MESSAGE_LENGTH),
        },
        now,
      );
      if (test.log && isFailure(result)) attach('resultoutputfile.log', test.log, run.results.at(-1)?.id);
    }
    if (task.results === 'tap' && tests.length === 0) {
      run = addRow(run, { taskId, path: 'tap', result: 'Warn', message: 'The output holds no TAP' }, now);
    }
    if (code !== 0 || task.results !== 'tap') {
      run = addRow(
        run,
        { taskId, path: 'exit_code', result: code === 0 ? 'Pass' : 'Fail', score: code },
        now,
      );
    }
    return completeTask(run, taskId, now);
  }
}
