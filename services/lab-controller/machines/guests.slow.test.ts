// The less usual ways of a QEMU guest: a root disk, an intended crash, and an installer.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { harnessOptions, writeInitramfs } from '../../../libs/qemu/index.ts';
import { serveFiles } from '../../../test/support/file-server.ts';
import { guestKernel, STAND_IN_INSTALLER } from '../../../test/support/guest-kernel.ts';
import { orderedRecipe, scheduledSet, TestLab, treeAt } from '../../../test/support/lab.ts';
import { describeInOwnNetwork } from '../../../test/support/own-network.ts';
import { TestRetort } from '../../../test/support/retort.ts';

const GUEST_MS = 600_000;

describeInOwnNetwork('guest recipes', guestKernel, () => {
  const images = {};
  let retort;
  let lab;
  let files;

  beforeAll(async () => {
    const { kernel, initrd } = await guestKernel();
    files = await serveFiles(images);
    const settings = {
      qemuKernel: kernel,
      qemuInitrd: initrd,
      qemuAccelerator: 'tcg',
      allowedHosts: [files.host],
    };
    retort = await TestRetort.start(['lab-controller'], settings);
    lab = await TestLab.of(retort);

    const [root, disk, installer] = ['root', 'disk', 'installer'].map((name) =>
      join(retort.settings.dataDir, name),
    );
    mkdirSync(join(root, 'etc'), { recursive: true });
    writeFileSync(join(root, 'etc/image'), '');
    execFileSync('/sbin/mke2fs', ['-q', '-t', 'ext4', '-d', root, disk, '64M']);
    await writeInitramfs(installer, { initrd, command: STAND_IN_INSTALLER });
    Object.assign(images, { '/disk': disk, '/vmlinuz': kernel, '/initrd.img': installer });
  });
  afterAll(async () => {
    await retort.stop();
    files.close();
  });

  test('a guest keeps its disk through a crash that it declared, and meets its host', async () => {
    const run = `[ $RSTRNT_REBOOTCOUNT = 1 ] || { touch /kept; sync; echo c > /proc/sysrq-trigger; }
      ls /etc/image /kept && rstrnt-sync-set -s BACK`;
    const guest = orderedRecipe({
      kernel: { disk: `${files.url}/disk` },
      tasks: [{ role: 'GUESTS', run, expectCrash: true }],
    });
    const host = await lab.run(
      { guests: [guest], tasks: [{ role: 'HOSTS', run: 'rstrnt-sync-block -s BACK $GUESTS' }] },
      GUEST_MS,
    );

    expect([host, await lab.outcome(guest.id)]).toMatchObject(
      Array(2).fill({ status: 'Completed', result: 'Pass' }),
    );
    expect(lab.heard('lab.system.released').map(({ recipeId }) => recipeId)).toEqual([host.id]);
  });

  test('a guest that names a distro starts its installer', async () => {
    const distro = {
      anyDistro: false,
      tree: treeAt(files.url),
      kernelOptions: harnessOptions(),
      guestArgs: '--ram 1024',
    };
    const guest = orderedRecipe({
      ...distro,
      tasks: [{ run: 'test "$(blockdev --getsize64 /dev/vda)" = $((40 << 30))' }],
    });
    await lab.submit(scheduledSet({ guests: [guest], tasks: [{ run: 'true' }] }));

    expect(await lab.outcome(guest.id, GUEST_MS)).toMatchObject({
      result: 'Pass',
      installation: { finishedAt: expect.any(String) },
    });
  });
});
