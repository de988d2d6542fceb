import { createReadStream, createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { builtFile } from '../paths/index.ts';
import { cpio, type GuestFile, padding } from './cpio.ts';
import { KIT, kitFiles } from './kit.ts';

/** A task as a guest without a network runs it. */
export interface OfflineTask {
  /** With or without a `#!` line. */
  script: string;
  env: Record<string, string>;
}

interface Initramfs {
  /** The kernel's own initrd, for its modules or its programs. Its `/init` does not run. */
  initrd?: string;
  /** Of the command. */
  env?: Record<string, string>;
  /** A shell script for a guest with a network; by default it runs the harness. */
  command?: string;
  /** The kernel is known to have no network. */
  offline?: boolean;
  offlineTasks?: readonly OfflineTask[];
  files?: readonly GuestFile[];
}

const RUN_HARNESS = `exec ${KIT}/bin/node ${KIT}/harness.mjs run --state-dir /var/lib/retort --dedicated`;

const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

function shellScript(env: Record<string, string>, command: string): string {
  const settable = Object.entries(env).filter(([name]) => /^[A-Za-z_]\w*$/.test(name));
  return [
    `#!${KIT}/bin/busybox sh`,
    ...settable.map(([name, value]) => `export ${name}=${quote(value)}`),
    command,
    '',
  ].join('\n');
}

function offlineFiles({ script, env }: OfflineTask, position: number): GuestFile[] {
  const path = `${KIT}/tasks/${position}`;
  return [
    { path, text: shellScript(env, `exec ${path}.script`) },
    { path: `${path}.script`, text: script.startsWith('#!') ? script : `#!/bin/sh\n${script}\n` },
  ];
}

/** Writes an initramfs that turns any kernel of this host's architecture into a test machine. */
export async function writeInitramfs(file: string, content: Initramfs): Promise<void> {
  const { initrd, env = {}, command = RUN_HARNESS, offlineTasks = [], files = [] } = content;
  const added = [
    ...(await kitFiles({ offline: content.offline })),
    { path: `${KIT}/harness.mjs`, source: builtFile('harness.mjs') },
    // A disk's `reboot` would ask a systemd that does not run.
    {
      path: `${KIT}/main`,
      text: shellScript({ RETORT_REBOOT_COMMAND: `${KIT}/bin/busybox reboot -f`, ...env }, command),
    },
    ...offlineTasks.flatMap(offlineFiles),
    ...files,
  ];
  // Linux unpacks one archive after another, if each starts at a multiple of four bytes.
  async function* archives(): AsyncGenerator<Buffer> {
    if (initrd !== undefined) {
      yield* createReadStream(initrd);
      // Zeros also mark the end of an LZ4 archive.
      yield Buffer.concat([padding((await stat(initrd)).size), Buffer.alloc(4)]);
    }
    yield* cpio(added);
  }
  await pipeline(archives, createWriteStream(file, { mode: 0o600 }));
}
