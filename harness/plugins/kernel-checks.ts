import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../libs/errors/index.ts';
import { capture, textOf } from '../shell.ts';
import type { TaskRun } from '../task-run.ts';

export const hasSelinux = (): boolean => existsSync('/sys/fs/selinux/enforce');

const patternFile = (name: string): string | undefined =>
  textOf(`/usr/share/rhts/${name}`)
    ?.split('\n')
    .filter((line) => line.trim())
    .join('|');

export async function checkDmesg(run: TaskRun, result?: number): Promise<void> {
  // Reading and clearing in one step loses no line between the two.
  const keep = (run.env.RSTRNT_DISABLED ?? '').includes('30_dmesg_clear');
  const { stdout: log } = await capture(keep ? ['dmesg'] : ['dmesg', '-c']);
  checked.add(run);
  if (log.trim() === '') return;
  if (result !== undefined) run.attachText('dmesg.log', log, result);
  if (run.task.params.RETORT_EXPECT_CRASH) return;
  const { dmesgFailures } = await import('./dmesg.ts');
  const path = '01_dmesg_check';
  try {
    const lines = dmesgFailures(log, {
      failures: run.env.FAILURESTRINGS || patternFile('failurestrings'),
      harmless: run.env.FALSESTRINGS || patternFile('falsestrings'),
    });
    if (lines.length === 0) return;
    const message = lines.find((line) => !line.includes('cut here'));
    run.attachText('dmesg.log', log, run.report({ result: 'Fail', path, message }, `${lines.join('\n')}\n`));
  } catch (error) {
    run.report({ result: 'Warn', path, message: messageOf(error) }, log);
  }
}

/** The runs whose check has just cleared the log. */
const checked = new WeakSet<TaskRun>();

export async function clearDmesg(run: TaskRun): Promise<void> {
  if (!checked.delete(run)) await capture(['dmesg', '-c']);
}

const stampOf = (run: TaskRun): string => join(run.harness.folder, 'avc-since');

/** The audit records that are newer than `since`, in seconds of the epoch. */
export function denialsSince(records: string, since: number): string[] {
  return records.split('\n').filter((line) => Number(/\baudit\(([\d.]+):/.exec(line)?.[1]) > since);
}

export async function checkAvc(run: TaskRun): Promise<void> {
  if (!hasSelinux()) return;
  const search = ['ausearch', '--input-logs', '--raw', '-m', 'AVC,USER_AVC,SELINUX_ERR', '-sv', 'no'];
  const denials = denialsSince((await capture(search)).stdout, Number(textOf(stampOf(run)) ?? 0));
  if (denials.length === 0) return;
  const message = /avc: +denied.*/.exec(denials.join('\n'))?.[0];
  run.attachText(
    'avc.log',
    `${denials.join('\n')}\n`,
    run.report({ result: 'Fail', path: '10_avc_check', message }),
  );
}

export function clearAvc(run: TaskRun): void {
  if (hasSelinux()) writeFileSync(stampOf(run), String(Date.now() / 1000));
}
