// The folder from which machines boot, by TFTP or HTTP.
import { existsSync, statSync } from 'node:fs';
import { copyFile, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { InputError } from '../../../libs/errors/index.ts';
import type { AssignedSystem } from '../../../schemas/system.ts';
import { addressOf } from './address.ts';
import { DEFAULT_FILES, type Entry, hostFiles, imageFolder, loaderFolder } from './configs.ts';

export class Netboot {
  constructor(readonly root: string) {}

  async #write(path: string, text: string): Promise<void> {
    await mkdir(dirname(join(this.root, path)), { recursive: true });
    await writeFile(join(this.root, path), text);
  }

  /** An operator's own are left alone. */
  async writeDefaults(): Promise<void> {
    const missing = Object.entries(DEFAULT_FILES).filter(([path]) => !existsSync(join(this.root, path)));
    await Promise.all(missing.map(([path, text]) => this.#write(path, text)));
  }

  /** A file that a recipe's options name. */
  file(path: string): string {
    const file = join(this.root, join('/', path));
    if (!statSync(file, { throwIfNoEntry: false })?.isFile())
      throw new InputError(`The lab's netboot folder has no file ${path}`);
    return file;
  }

  #folderOf({ fqdn }: AssignedSystem): string {
    return join(this.root, imageFolder(fqdn));
  }

  imagesOf(system: AssignedSystem): { kernel: string; initrd: string } {
    return { kernel: join(this.#folderOf(system), 'kernel'), initrd: join(this.#folderOf(system), 'initrd') };
  }

  /** Makes the system's next network boot load its images. */
  async configure(system: AssignedSystem, entry: Entry): Promise<void> {
    const files = hostFiles(
      { fqdn: system.fqdn, address: await addressOf(system), mac: system.boot?.mac },
      entry,
    );
    // Listed first, so that they are found again whatever happens to this process or to the system's address.
    await this.#write(`${imageFolder(system.fqdn)}/configs`, Object.keys(files).join('\n'));
    await Promise.all(Object.entries(files).map(([path, text]) => this.#write(path, text)));
    if (entry.loader) await copyFile(entry.loader, join(this.root, loaderFolder(system.fqdn), 'image'));
  }

  async clear(system: AssignedSystem): Promise<void> {
    const listed = await readFile(join(this.#folderOf(system), 'configs'), 'utf8').catch(() => '');
    await Promise.all(
      listed
        .split('\n')
        .filter(Boolean)
        .map((path) => rm(join(this.root, path), { force: true })),
    );
    await rm(join(this.root, loaderFolder(system.fqdn)), { recursive: true, force: true });
    await rm(this.#folderOf(system), { recursive: true, force: true });
  }
}
