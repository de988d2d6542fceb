import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Task } from './recipe.ts';
import { textOf } from './shell.ts';
import { type Harness, scratchOf } from './task-run.ts';

/** The line of harness.log by which a machine without a disk counts its reboots. */
export const startLine = (rebootCount: number): string => `Running the task (reboot count ${rebootCount})`;
const START_LINES = /^\S+ Running the task \(reboot count \d+\)$/gm;

const startsFile = (harness: Harness, task: Task): string => join(scratchOf(harness, task), 'starts');

/** How often the task's program was started. */
export const startsOf = (harness: Harness, task: Task): number =>
  Number(textOf(startsFile(harness, task)) ?? 0);

export function recordStart(harness: Harness, task: Task, starts: number): void {
  writeFileSync(startsFile(harness, task), String(starts), { flush: harness.dedicated });
}

/** A guest that lives in its initramfs forgets everything in a reboot. The lab controller has its logs. */
export async function recoverFromLab(harness: Harness, task: Task): Promise<void> {
  const scratch = scratchOf(harness, task);
  if (task.status !== 'Running' || existsSync(scratch)) return;
  mkdirSync(scratch, { recursive: true });
  for (const name of ['harness.log', 'taskout.log']) {
    const { status, body } = await harness.lab.insist(`tasks/${task.id}/logs/${name}`);
    if (status !== 200) continue;
    writeFileSync(join(scratch, name), body);
    harness.spool.markSent(join(scratch, name), body.length);
    if (name === 'harness.log') recordStart(harness, task, body.toString().match(START_LINES)?.length ?? 0);
  }
}
