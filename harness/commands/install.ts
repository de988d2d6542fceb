import { existsSync, lstatSync, mkdirSync, readlinkSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { quote } from '../shell.ts';
import { COMMANDS } from './names.ts';

/** RHTS tasks source this. */
const RHTS_ENVIRONMENT = `: "\${OUTPUTFILE:=$(mktemp)}" "\${ARCH:=$(uname -m)}"
export OUTPUTFILE
report_result() { OUTPUTFILE=$OUTPUTFILE rstrnt-report-result "$@"; }
`;

/** Their Makefiles include this. */
const RHTS_MAKE = 'METADATA = testinfo.desc\nTEST_DIR = /mnt/tests$(TEST)\n';

/** Tasks name these by their full paths. Files of a real restraint stay; links of an earlier recipe go. */
function linkIntoSystem(bin: string, names: string[]): void {
  const places = names.map((name) => `/usr/bin/${name}`);
  try {
    for (const path of [...places, '/usr/share/rhts/lib/rhts-make.include']) {
      const isLink = lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
      if (isLink && /\/recipe-\w+\/bin\//.test(readlinkSync(path))) rmSync(path);
      mkdirSync(dirname(path), { recursive: true });
      if (!existsSync(path)) symlinkSync(join(bin, basename(path)), path);
    }
    mkdirSync('/mnt/testarea', { recursive: true });
  } catch {
    // /usr is read-only on image-based systems; the commands are still in PATH.
  }
}

/** Makes a folder of the commands, for tasks' PATH. */
export function installCommands(folder: string, dedicated: boolean): string {
  const bin = join(folder, 'bin');
  rmSync(bin, { recursive: true, force: true });
  mkdirSync(bin);
  const self = [process.execPath, process.argv[1] ?? ''].map(quote).join(' ');
  const launcher = `#!/bin/sh\nunset NODE_OPTIONS\nexec ${self} "\${0##*/}" "$@"\n`;
  writeFileSync(join(bin, '.launcher'), launcher, { mode: 0o755 });
  for (const name of COMMANDS.keys()) symlinkSync('.launcher', join(bin, name));
  const sourced = ['rhts-environment.sh', 'rhts_environment.sh'];
  for (const name of sourced) writeFileSync(join(bin, name), RHTS_ENVIRONMENT, { mode: 0o755 });
  writeFileSync(join(bin, 'rhts-make.include'), RHTS_MAKE);
  if (dedicated) linkIntoSystem(bin, [...COMMANDS.keys(), ...sourced]);
  return bin;
}
