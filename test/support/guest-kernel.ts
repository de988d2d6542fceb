// A real kernel for the tests that boot one: Debian's cloud kernel, fetched once into the user's cache folder.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { messageOf } from '../../libs/errors/index.ts';

interface GuestKernel {
  kernel: string;
  /** Only the virtio modules, without which this kernel has neither network nor disk. */
  initrd: string;
}

const FETCH = String.raw`
  set -eu
  name=$(apt-cache depends "linux-image-cloud-$(dpkg --print-architecture)" | awk '/Depends: linux-image/ { print $2 }')
  apt-get download -qq "$name"
  dpkg-deb -x ./*.deb files
  mv files/boot/vmlinuz-* kernel
  mkdir -p initrd.d/lib/modules
  (cd files/lib/modules 2>/dev/null || cd files/usr/lib/modules
   find . -name 'virtio*.ko*' -o -name '*failover.ko*' | grep -Ev 'scsi|pmem|fs/|mem|balloon|input' |
     xargs cp --parents -t "$OLDPWD/initrd.d/lib/modules")
  (cd initrd.d && find lib | cpio --quiet -o -H newc -R 0:0 | gzip) > initrd
  rm -r ./*.deb files initrd.d`;

export async function guestKernel(): Promise<GuestKernel> {
  const cache = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'retort');
  const folder = join(cache, 'guest-kernel');
  if (!existsSync(folder)) {
    await mkdir(cache, { recursive: true });
    const partial = await mkdtemp(`${folder}-`);
    try {
      await promisify(execFile)('sh', ['-c', FETCH], { cwd: partial });
      await rename(partial, folder);
    } catch (error) {
      await rm(partial, { recursive: true, force: true });
      // Another test file may have been faster.
      if (!existsSync(folder)) {
        throw new Error(
          `Debian's cloud kernel could not be fetched; try "apt-get update". ${messageOf(error)}`,
          { cause: error },
        );
      }
    }
  }
  return { kernel: join(folder, 'kernel'), initrd: join(folder, 'initrd') };
}

/** A guest's command in place of Anaconda: it makes the kickstart's check-ins, and starts the harness that the kickstart names. */
export const STAND_IN_INSTALLER = String.raw`
  wget -qO /ks "$(sed 's/.*inst\.ks=\([^ ]*\).*/\1/' /proc/cmdline)" || exit
  wget -qO /harness.mjs "$(grep -o 'http://[^ ]*/harness\.mjs' /ks)" || exit
  for url in $(grep -oE 'http://[^ ]*/(install_start|install_done|nopxe|postinstall_done)/[^ ]*' /ks); do wget -qO- "$url"; done
  export "$(grep -o 'RETORT_RECIPE_URL=[^ ]*/' /ks)"
  exec node /harness.mjs run --state-dir /state --dedicated`;
