// The harness is copied over, and reaches the lab here through a reverse tunnel. So the machine needs no route back.
import { randomInt, randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { machine } from 'node:os';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { builtFile } from '../../libs/paths/index.ts';
import { type Ended, runChild } from './child.ts';
import type { Lab } from './lab.ts';
import type { RecipeRecord } from './record.ts';

const RECONNECT_PAUSE_MS = 1000;
const TRIES_TO_START = 5;
const NODE_IS_RECENT = `-e 'const [a, b] = process.versions.node.split("."); process.exit(a * 100 + +b < 1811 ? 1 : 0)'`;
const SSH_OPTIONS = [
  'ConnectTimeout=10',
  'ServerAliveInterval=15',
  'ServerAliveCountMax=8',
  'ExitOnForwardFailure=yes',
];
/** The harness's own exit codes for being unable to work. */
const FATAL_CODES = [1, 2, 126, 127];

interface Remote {
  /** `[user@]host`. */
  destination: string;
  /** The `ssh` program and its options. */
  rsh: string[];
  /** Neither reboot it nor install on it. */
  shared: boolean;
}

const quote = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;

export async function runOverSsh(
  record: RecipeRecord,
  lab: Lab,
  { destination, rsh, shared }: Remote,
): Promise<void> {
  // Unlike /tmp, it outlasts a reboot.
  const folder = `/var/tmp/retort-run-${randomUUID()}`;
  // After a reboot the old process id may be anyone's, even that of the shell which asks.
  const itsProc = `/proc/$(cat ${folder}/pid 2>/dev/null || echo none)`;
  const isRunning = `[ ${itsProc}/exe -ef ${folder}/node ] && grep -qs ${folder} ${itsProc}/cmdline`;
  const ssh = (
    script: string,
    options: Parameters<typeof runChild>[1] = {},
    ...more: string[]
  ): Promise<Ended> =>
    runChild(
      [
        ...rsh,
        ...SSH_OPTIONS.flatMap((each) => ['-o', each]),
        ...more,
        '--',
        destination,
        `sh -c ${quote(script)}`,
      ],
      options,
    );
  const setUp = async (script: string, input: Readable): Promise<string> => {
    let output = '';
    const { code, errors } = await ssh(script, {
      input,
      signal: record.signal,
      onOutput: (data) => (output += data.toString()),
    });
    if (code !== 0) throw new Error(`Cannot set up ${destination}: ${errors}`);
    return output.trim().split('\n').at(-1) ?? '';
  };

  const lacksNodeOn = await setUp(
    `mkdir -m 711 ${folder} && cd ${folder} && cat >harness.mjs || exit
    if node ${NODE_IS_RECENT} 2>/dev/null; then ln -s "$(command -v node)" node; echo ready; else uname -m; fi`,
    createReadStream(builtFile('harness.mjs')),
  );
  try {
    if (lacksNodeOn !== 'ready') {
      if (lacksNodeOn !== machine()) throw new Error(`Install Node.js 18.11 or later on ${destination}`);
      await setUp(
        `cd ${folder} && cat >node && chmod +x node && ./node -v`,
        createReadStream(process.execPath),
      );
    }
    // After a lost connection the harness may still be there; it then only needs the tunnel again.
    const start = `read -r RETORT_RECIPE_URL; export RETORT_RECIPE_URL
      if ${isRunning}; then while ${isRunning}; do sleep 1; done; exit 75; fi
      echo $$ >${folder}/pid
      exec ${folder}/node ${folder}/harness.mjs run --state-dir ${folder} ${shared ? '' : '--dedicated'}`;
    for (let port = 0, tries = 1; record.next; tries++) {
      // The port may be taken. Once a harness has used one, it stays.
      if (record.view.startedAt === undefined) port = randomInt(20_000, 32_000);
      const input = `http://127.0.0.1:${port}${lab.pathOf(record)}\n`;
      const { code, errors } = await ssh(
        start,
        { input, signal: record.signal },
        '-R',
        `${port}:127.0.0.1:${lab.port}`,
      );
      if (code === 0 || record.signal.aborted) break;
      const neverStarts = record.view.startedAt === undefined && tries >= TRIES_TO_START;
      if (neverStarts || FATAL_CODES.includes(code ?? 0))
        throw new Error(`The harness on ${destination} failed: ${errors}`);
      // The machine is rebooting. The recipe's watchdog ends this wait.
      await sleep(RECONNECT_PAUSE_MS);
    }
  } finally {
    await ssh(`if ${isRunning}; then kill -INT $(cat ${folder}/pid); sleep 1; fi; rm -rf ${folder}
      ${shared ? '' : `find /usr/bin /usr/share/rhts -lname '${folder}/*' -delete`}`);
  }
}
