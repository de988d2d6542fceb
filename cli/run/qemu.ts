import { join } from 'node:path';
import { isFinished } from '../../libs/job/index.ts';
import {
  bestAccelerator,
  diskFormat,
  harnessOptions,
  qemuCommand,
  urlFromGuest,
  writeInitramfs,
} from '../../libs/qemu/index.ts';
import { runChild } from './child.ts';
import { GuestConsole } from './guest-console.ts';
import type { Lab } from './lab.ts';
import type { RecipeRecord } from './record.ts';

/** A guest that lets its own watchdog pass by this much has hung. */
const GRACE_SECONDS = 60;

export interface GuestFlags {
  kernel: string;
  initrd?: string;
  disk?: string;
  append?: string;
  memory?: number;
  cpus?: number;
}

/** What it means for the recipe that QEMU has ended. Without a crash, a task with a harness just resumes. */
function judgeExit(record: RecipeRecord, { booted, crash, offline }: GuestConsole): void {
  const task = record.next;
  if (!task) return;
  if (!booted) {
    if (!crash)
      record.addResult(task, { path: '/', result: 'Fail', message: 'The kernel stopped before user space' });
    if (crash) record.finish(task, 'Aborted', crash.text);
    record.finishAll('Aborted', 'The kernel did not boot');
  } else if (crash?.task === task && !task.expectCrash) {
    record.finish(task, 'Aborted', crash.text);
  } else if (offline && crash) {
    record.addResult(task, { path: '/', result: 'Pass', message: `As expected: ${crash.text}` });
    record.finish(task, 'Completed');
  } else if (offline) {
    record.finish(task, 'Aborted', 'The guest restarted, and without a network a task cannot resume');
  }
}

/** Boots the kernel until the recipe is over. The recipe's first task stands for the boot, and is judged here. */
export async function runInQemu(
  record: RecipeRecord,
  lab: Lab,
  work: string,
  flags: GuestFlags,
): Promise<void> {
  const { id, tasks } = record.view;
  const scripts = tasks.filter(({ run }) => run !== undefined);
  const initrd = join(work, `initramfs-${id}`);
  const [accelerator] = await Promise.all([
    bestAccelerator(),
    writeInitramfs(initrd, {
      initrd: flags.initrd,
      env: {
        RETORT_RECIPE_URL: urlFromGuest(`http://127.0.0.1:${lab.port}${lab.pathOf(record)}`),
        RETORT_WATCHDOG_GRACE: String(GRACE_SECONDS),
      },
      offlineTasks: scripts.map(({ run = '', params }) => ({
        script: run,
        env: Object.fromEntries(params.map(({ name, value }) => [name, value])),
      })),
    }),
  ]);
  const disk =
    flags.disk === undefined ? undefined : { path: flags.disk, format: await diskFormat(flags.disk) };
  let logged = 0;
  const keep = (data: Buffer): void => {
    record.writeLog({}, 'console.log', data, { start: logged });
    logged += data.length;
  };

  if (record.next) record.start(record.next);
  while (record.next) {
    const off = new AbortController();
    const switchOff = (): void => off.abort();
    record.signal.addEventListener('abort', switchOff);
    const guest = new GuestConsole(record, keep, switchOff);
    const tasksDone = scripts.filter(({ status }) => isFinished(status)).length;
    const cmdline = `${harnessOptions({ rootDisk: disk !== undefined, tasksDone })} ${flags.append ?? ''}`;
    const command = qemuCommand({ ...flags, initrd, cmdline, disk, accelerator });
    const { code, errors } = await runChild(command, {
      onOutput: (data) => guest.feed(data),
      signal: off.signal,
    });
    guest.end();
    record.signal.removeEventListener('abort', switchOff);
    if (code !== 0 && !off.signal.aborted) throw new Error(`QEMU failed: ${errors}`);
    judgeExit(record, guest);
  }
}
