import { InputError } from '../../../libs/errors/index.ts';
import { readHostRequires } from '../../../libs/job/index.ts';
import type { HostField, HostFilter, Operator } from '../../../schemas/job.ts';
import { CONDITIONS, SYSTEM_KINDS, SYSTEM_TYPES } from '../../../schemas/system.ts';
import { maybe, type Static, Type, Word } from '../../../schemas/types.ts';
import { compile } from '../filter/evaluate.ts';
import type { Fleet, Machine } from '../queue/fleet.ts';
import { may, type Person } from './permissions.ts';
import { canSee, isFree, whole } from './views.ts';

const Text = maybe(Type.String({ maxLength: 255 }));

export const Search = Type.Object({
  q: maybe(Type.String({ maxLength: 255, description: 'A part of the name, vendor, model or CPU model.' })),
  lab: Text,
  arch: Text,
  pool: Text,
  owner: Text,
  user: maybe(Type.String({ maxLength: 255, description: 'Who has it now.' })),
  loanedTo: Text,
  kind: maybe(Word(SYSTEM_KINDS)),
  type: maybe(Word(SYSTEM_TYPES)),
  condition: maybe(Word(CONDITIONS, { description: 'Removed systems are listed only when asked for.' })),
  state: maybe(Word(['free', 'running', 'reserved', 'loaned'])),
  minMemory: maybe(Type.Integer({ minimum: 0, description: 'In MB.' })),
  minProcessors: maybe(Type.Integer({ minimum: 0 })),
  cpuFlag: Text,
  for: maybe(
    Word(['available', 'free', 'mine'], {
      description: 'Those that the caller may reserve; may reserve now; or owns, borrows or uses.',
    }),
  ),
  hostRequires: maybe(
    Type.String({ description: 'Filters as in job XML, such as `<memory op="&gt;" value="8000"/>`.' }),
  ),
});
export type Search = Static<typeof Search>;

const COMPARISONS: Partial<Record<keyof Search, [HostField, Operator]>> = {
  lab: ['labcontroller', '='],
  arch: ['system.arch', '='],
  pool: ['pool', '='],
  owner: ['system.owner', '='],
  user: ['system.user', '='],
  loanedTo: ['system.loaned', '='],
  kind: ['system.kind', '='],
  type: ['system.type', '='],
  condition: ['system.status', '='],
  minMemory: ['system.memory', '>='],
  minProcessors: ['cpu.processors', '>='],
  cpuFlag: ['cpu.flag', '='],
};

function filterOf(search: Search): HostFilter {
  const of = Object.entries(COMPARISONS).flatMap(([name, [field, op]]): HostFilter[] => {
    const value = search[name as keyof Search];
    return value === undefined || value === '' ? [] : [{ kind: 'compare', field, op, value }];
  });
  if (!search.condition) of.push({ kind: 'compare', field: 'system.status', op: '!=', value: 'Removed' });
  if (search.q) {
    const value = `%${search.q.replace(/[\\%_]/g, '\\$&')}%`;
    const fields = ['system.name', 'system.vendor', 'system.model', 'cpu.model_name'] as const;
    of.push({ kind: 'or', of: fields.map((field) => ({ kind: 'compare', field, op: 'like', value })) });
  }
  try {
    if (search.hostRequires) of.push(readHostRequires(search.hostRequires));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(
      error.faults.map((fault) => ({ ...fault, message: `in hostRequires: ${fault.message}` })),
    );
  }
  return { kind: 'and', of };
}

function isInState(machine: Machine, state: Search['state']): boolean {
  const { reservation } = machine.usage;
  switch (state) {
    case undefined:
      return true;
    case 'free':
      return isFree(machine);
    case 'running':
      return reservation?.recipeId !== undefined;
    case 'reserved':
      return reservation !== undefined && reservation.recipeId === undefined;
    case 'loaned':
      return machine.system.loan !== undefined;
  }
}

function isFor({ system, usage }: Machine, person: Person, relation: Search['for'], fleet: Fleet): boolean {
  const { name } = person;
  if (relation === undefined) return true;
  if (name === undefined) return false;
  if (relation === 'mine') return [system.owner, system.loan?.to, usage.reservation?.user].includes(name);
  const available = system.condition !== 'Broken' && may(person, 'reserve', system, fleet.poolNamed);
  return (
    available && (relation === 'available' || (!usage.reservation && (system.loan?.to ?? name) === name))
  );
}

/** By name. */
export function findSystems(fleet: Fleet, person: Person, search: Search): Machine[] {
  const fits = compile(filterOf(search));
  return fleet.machines
    .filter(
      (machine) =>
        isInState(machine, search.state) &&
        canSee(person, machine, fleet) &&
        isFor(machine, person, search.for, fleet) &&
        fits(machine.usage.reservation ? whole(machine) : machine.system) === true,
    )
    .sort((a, b) => (a.system.fqdn < b.system.fqdn ? -1 : 1));
}
