import { existsSync } from 'node:fs';
import { cpus, machine, release, totalmem } from 'node:os';
import { basename } from 'node:path';
import { locate, postResult, upload } from '../commands/client.ts';
import { osRelease } from '../machine.ts';
import { textOf } from '../shell.ts';

const INSTALLER_LOGS = ['/var/log/anaconda/anaconda.log', '/var/log/anaconda/packaging.log'];

/** That it runs at all is the check. It says what booted, and the dmesg plugin judges the boot's messages. */
export async function checkInstall(): Promise<void> {
  const summary = `Linux ${release()} on ${machine()}`;
  console.log(summary);
  console.log(`Distribution: ${osRelease().PRETTY_NAME ?? 'unknown'}`);
  console.log(`Processors: ${cpus().length}; memory: ${Math.round(totalmem() / 2 ** 20)} MiB`);
  if (process.env.RETORT_DEDICATED) {
    console.log(`Command line: ${textOf('/proc/cmdline') ?? ''}`);
    console.log(`Tainted: ${textOf('/proc/sys/kernel/tainted') ?? 'unknown'}`);
    for (const file of INSTALLER_LOGS.filter((each) => existsSync(each)))
      await upload(locate().task, basename(file), file);
  }
  await postResult({ path: '/', result: 'PASS', message: summary });
}
