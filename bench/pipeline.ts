// A pipeline for a one-file patch on a warm Linux tree, against what a developer would do by hand: make, and boot.
import { createWriteStream, existsSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { parseArgs } from 'node:util';
import { pause } from '../libs/async/index.ts';
import { loadSettings } from '../libs/config/index.ts';
import { xdgFolder } from '../libs/config/file.ts';
import { found } from '../libs/errors/index.ts';
import { Mirror } from '../libs/git/mirror.ts';
import { readSeries } from '../libs/patches/index.ts';
import { output, withLock } from '../libs/process/index.ts';
import { bestAccelerator, consoleOptions, qemuCommand } from '../libs/qemu/command.ts';
import { cpio } from '../libs/qemu/cpio.ts';
import { objectsKey } from '../libs/stages/build.ts';
import { runIsolated } from '../libs/stages/isolation.ts';
import { cellOf, findTools, makeCommand } from '../libs/stages/make.ts';
import { merge } from '../libs/stages/merge.ts';
import { loadTree } from '../libs/stages/tree.ts';
import { Workspace } from '../libs/stages/workspace.ts';
import type { Pipeline } from '../schemas/pipeline.ts';
import { Linux } from '../test/support/linux.ts';
import { provideTestServers } from '../test/support/servers.ts';
import { startUp } from '../test/support/up.ts';
import { median } from './support/kcidb-load.ts';

const POLL_MS = 200;

const { values: options } = parseArgs({ options: { rounds: { type: 'string', default: '5' } } });
const linux = new Linux();
const settings = loadSettings({ env: { RETORT_SETTINGS: '/dev/null' } });
const spec = found((await loadTree(join(linux.treesDir, 'tiny.yaml'))).builds.tiny, 'build');
const mirror = new Mirror(xdgFolder('cache'), linux.repo);
const initrd = join(linux.treesDir, 'initrd');

/** New code each time, so that neither side finds it in ccache. */
function onePatch(): string {
  const include = '#include <linux/types.h>';
  return linux.patch('lib/sort: add a constant', [
    'lib/sort.c',
    include,
    `${include}\nconst long long sort_made_at = ${Date.now()};`,
  ]);
}

async function seconds(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

/** Only `make` and QEMU are timed. They run on the builder's own objects, which spares a second build from nothing. */
async function byHand(): Promise<{ make: number; boot: number }> {
  const { base, head } = await merge(mirror, 'base', [await readSeries(Buffer.from(onePatch()), 'patch')]);
  const [workspace, tools] = [new Workspace(mirror), await findTools(spec, settings)];
  const cell = cellOf({ workspace, objects: workspace.scratch, inTree: false, trusted: false });
  const baseTree = await mirror.git.text(['rev-parse', `${base.hash}^{tree}`]);
  const make = await withLock(workspace.lock, {}, () =>
    workspace.visit(baseTree, head, async () => {
      await workspace.fillScratch({ objectsOf: objectsKey(spec, tools) });
      return seconds(async () => {
        const { status, stderr } = await runIsolated(
          settings,
          cell,
          makeCommand(spec, tools, { inTree: false }),
          {},
        );
        if (status !== 0) throw new Error(`make failed: ${stderr}`);
      });
    }),
  );
  const kernel = join(workspace.scratch, 'arch/x86/boot/bzImage');
  const qemu = qemuCommand({
    kernel,
    initrd,
    cmdline: `${consoleOptions()} no_timer_check`,
    accelerator: await bestAccelerator(),
  });
  const boot = await seconds(async () => {
    if (!/ok 1 (- )?example\b/.test((await output(qemu)).toString())) throw new Error('KUnit did not report');
  });
  return { make, boot };
}

const stopServers = await provideTestServers();
const up = await startUp({ env: { RETORT_TREES_DIR: linux.treesDir, RETORT_QEMU_SYSTEMS: '1' } });

/** From the POST to the verdict, by the instance's clock. */
async function byPipeline(): Promise<number> {
  const request = { tree: 'tiny', patches: [{ text: onePatch() }] };
  const started = Date.now();
  const { id } = await up.api.post<{ id: number }>('/api/v1/pipelines', request);
  for (; ; await pause(POLL_MS)) {
    const { result, summary, finishedAt = '' } = await up.api.get<Pipeline>(`/api/v1/pipelines/${id}`);
    if (result === 'pass') return (Date.parse(finishedAt) - started) / 1000;
    if (result) throw new Error(`The pipeline did not pass: ${summary ?? ''}`);
  }
}

try {
  const busybox = found(['/bin/busybox', '/sbin/busybox'].find(existsSync), 'static busybox');
  const init = '#!/busybox sh\n/busybox dmesg\n/busybox reboot -f\n';
  await pipeline(
    cpio([
      { path: '/busybox', source: busybox },
      { path: '/init', text: init },
    ]),
    createWriteStream(initrd),
  );
  console.log(`The first pipeline, which warms the cache: ${(await byPipeline()).toFixed(1)} s`);

  const ratios: number[] = [];
  while (ratios.length < Number(options.rounds)) {
    const [{ make, boot }, whole] = [await byHand(), await byPipeline()];
    ratios.push(whole / (make + boot));
    console.log(
      `make ${make.toFixed(1)} s + boot ${boot.toFixed(1)} s; pipeline ${whole.toFixed(1)} s; ratio ${(whole / (make + boot)).toFixed(2)}`,
    );
  }
  console.log(`The median ratio is ${median(ratios).toFixed(2)}; the target is at most 1.5`);
} finally {
  await up.stop();
  await stopServers();
  linux.remove();
}
