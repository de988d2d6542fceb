// The shipped tasks. They run as any task does, in a process of their own that reports through the local API.
import { InputError } from '../../libs/errors/index.ts';
import { checkInstall } from './check-install.ts';
import { takeInventory } from './inventory.ts';
import { installKernel } from './kernel-install.ts';
import { reserve } from './reservesys.ts';

const PROGRAMS = new Map([
  ['check-install', checkInstall],
  ['inventory', takeInventory],
  ['kernel-install', installKernel],
  ['reservesys', reserve],
]);

export async function runBuiltin(name: string): Promise<number> {
  const program = PROGRAMS.get(name);
  if (!program) throw new InputError(`there is no built-in task "${name}"`);
  await program();
  return 0;
}
