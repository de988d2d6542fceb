import { EventEmitter } from 'node:events';
import { closeSync, constants, ftruncateSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { Problem } from '../../libs/errors/index.ts';
import { isFinished, kcidbIds, worstResult } from '../../libs/job/index.ts';
import type { FinalStatus, LogView, RecipeView, Result, ResultView, TaskView } from '../../schemas/job.ts';

const RESULT_IDS_PER_RECIPE = 10_000;

interface Events {
  started: [TaskView];
  result: [TaskView, ResultView];
  finished: [TaskView];
  /** More of a task's output or of the console. */
  output: [name: string, data: Buffer];
}

export interface LogOwner {
  task?: TaskView;
  result?: ResultView;
}

const now = (): string => new Date().toISOString();

/** What becomes of one recipe. It fills in the view that the reports are written from, and keeps the logs. */
export class RecipeRecord extends EventEmitter<Events> {
  readonly syncStates = new Set<string>();
  readonly #stop = new AbortController();
  #watchdog?: NodeJS.Timeout;
  #results = 0;

  constructor(
    readonly view: RecipeView,
    private readonly folder: string,
  ) {
    super();
  }

  /** Fires when the machine is to be stopped before its harness has ended. */
  get signal(): AbortSignal {
    return this.#stop.signal;
  }

  /** The first task that is not finished. */
  get next(): TaskView | undefined {
    return this.view.tasks.find(({ status }) => !isFinished(status));
  }

  start(task: TaskView): void {
    if (task.status === 'Running') return;
    Object.assign(task, { status: 'Running', startedAt: now() });
    this.view.startedAt ??= task.startedAt;
    this.emit('started', task);
  }

  addResult(
    task: TaskView,
    row: { path: string; result: Result; score?: number; message?: string },
  ): ResultView {
    const id = this.view.id * RESULT_IDS_PER_RECIPE + ++this.#results;
    const testId = kcidbIds.result(task.testId, id);
    const result = { ...row, id, time: now(), testId, waived: false, logs: [], comments: [] };
    task.results.push(result);
    this.emit('result', task, result);
    return result;
  }

  finish(task: TaskView, status: FinalStatus, message?: string): void {
    if (isFinished(task.status)) return;
    if (status !== 'Completed' && !task.results.some((each) => each.message === message)) {
      this.addResult(task, { path: '/', result: 'Warn', message });
    }
    Object.assign(task, {
      status,
      finishedAt: now(),
      result: worstResult(task.results.map(({ result }) => result)),
    });
    this.emit('finished', task);
    if (this.next) return;
    this.view.finishedAt = task.finishedAt;
    clearTimeout(this.#watchdog);
  }

  finishAll(status: 'Aborted' | 'Cancelled', message: string): void {
    for (const task of this.view.tasks) this.finish(task, status, message);
  }

  stop(status: 'Aborted' | 'Cancelled', message: string): void {
    this.finishAll(status, message);
    this.#stop.abort();
  }

  setWatchdog(seconds: number): void {
    clearTimeout(this.#watchdog);
    // A timer holds 24 days at most.
    const delay = Math.min(seconds * 1000, 2 ** 31 - 1);
    this.#watchdog = setTimeout(() => this.stop('Aborted', 'External Watchdog Expired'), delay).unref();
  }

  logFile(owner: LogOwner, name: string): string {
    return join(this.folder, ...this.#pathOf(owner, name));
  }

  /** Without `at`, the data replaces the file. */
  writeLog(owner: LogOwner, name: string, data: Buffer, at?: { start: number; total?: number }): void {
    const file = this.logFile(owner, name);
    mkdirSync(dirname(file), { recursive: true });
    const fd = openSync(file, constants.O_WRONLY | constants.O_CREAT);
    if (!at || at.total !== undefined) ftruncateSync(fd, at?.total ?? 0);
    writeSync(fd, data, 0, data.length, at?.start ?? 0);
    closeSync(fd);
    const logs: LogView[] = (owner.result ?? owner.task ?? this.view).logs;
    const url = this.#pathOf(owner, name).map(encodeURIComponent).join('/');
    if (!logs.some((log) => log.name === name)) logs.push({ name, url });
    if (!owner.result) this.emit('output', name, data);
  }

  #pathOf({ task, result }: LogOwner, name: string): string[] {
    const names = name.split('/');
    if (names.some((each) => ['', '.', '..'].includes(each)))
      throw new Problem(400, `"${name}" is not a log's name`);
    const below = [...(task ? ['tasks', task.id] : []), ...(result ? ['results', result.id] : [])];
    return ['recipes', this.view.id, ...below, 'logs', ...names].map(String);
  }
}
