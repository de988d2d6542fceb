// Which machine each recipe gets.
import { existsSync } from 'node:fs';
import { InputError } from '../../libs/errors/index.ts';
import type { RecipeView } from '../../schemas/job.ts';
import { runHere } from './here.ts';
import type { Lab, Place } from './lab.ts';
import { type GuestFlags, runInQemu } from './qemu.ts';
import type { RecipeRecord } from './record.ts';
import { runOverSsh } from './ssh.ts';

export interface MachineFlags extends Partial<GuestFlags> {
  host: string[];
  rsh: string;
  shared?: boolean;
}

export interface Machines {
  place: Place;
  /** The name by which the recipe's peers know its machine. */
  nameOf(recipe: RecipeView, set: RecipeView[]): string;
  run(record: RecipeRecord, lab: Lab, work: string): Promise<void>;
}

const HERE: Machines = {
  place: 'here',
  // Every address of 127/8 is this host, so peers can reach each other under different names.
  nameOf: (recipe, set) => (set.length === 1 ? 'localhost' : `127.0.0.${set.indexOf(recipe) + 1}`),
  run: runHere,
};

function guests(flags: GuestFlags, sets: RecipeView[][]): Machines {
  const missing = [flags.kernel, flags.initrd, flags.disk].find(
    (file) => file !== undefined && !existsSync(file),
  );
  if (missing !== undefined) throw new InputError({ file: missing, message: 'there is no such file' });
  if (flags.disk && sets.some((set) => set.length > 1))
    throw new InputError('several guests cannot share one --disk');
  return {
    place: 'qemu',
    nameOf: ({ id }) => `guest-${id}`,
    run: (record, lab, work) => runInQemu(record, lab, work, flags),
  };
}

/** `ID=host` serves one recipe. The plain hosts serve each set's other recipes, in order. */
function remoteHosts({ host, rsh, shared = false }: MachineFlags, sets: RecipeView[][]): Machines {
  const destinations = new Map<number, string>();
  const plain = host.filter((text) => !/^\d+=/.test(text));
  for (const [, id = '', destination = ''] of host.flatMap((text) => [...text.matchAll(/^(\d+)=(.*)/g)])) {
    if (!sets.flat().some((recipe) => recipe.id === Number(id))) {
      throw new InputError(
        `--host names recipe ${id}, but they are numbered from 1 to ${sets.flat().length}`,
      );
    }
    destinations.set(Number(id), destination);
  }
  for (const set of sets) {
    for (const [index, { id }] of set.filter((recipe) => !destinations.has(recipe.id)).entries()) {
      const destination = plain[index];
      if (destination === undefined) throw new InputError(`recipe ${id} has no host; add --host ${id}=HOST`);
      destinations.set(id, destination);
    }
  }
  const destinationOf = ({ id }: RecipeView): string => destinations.get(id) ?? '';
  return {
    place: 'ssh',
    nameOf: (recipe) => destinationOf(recipe).replace(/^.*@/, ''),
    run: (record, lab) =>
      runOverSsh(record, lab, {
        destination: destinationOf(record.view),
        rsh: rsh.trim().split(/\s+/),
        shared,
      }),
  };
}

export function chooseMachines(flags: MachineFlags, sets: RecipeView[][]): Machines {
  const { kernel, host } = flags;
  if (kernel !== undefined && host.length > 0) throw new InputError('give --kernel or --host, not both');
  if (kernel !== undefined) return guests({ ...flags, kernel }, sets);
  const stray = (['initrd', 'disk', 'append', 'memory', 'cpus'] as const).find(
    (name) => flags[name] !== undefined,
  );
  if (stray) throw new InputError(`--${stray} needs --kernel`);
  return host.length > 0 ? remoteHosts(flags, sets) : HERE;
}
