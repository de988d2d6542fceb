// Orders and lab events, as intake and a lab controller would send them to the scheduler.
import { readHostRequires } from '../../libs/job/index.ts';
import type { EventObject } from '../../schemas/events/index.ts';
import type { Order, OrderedRecipe } from '../../schemas/job.ts';

const RECIPES_PER_SET = 1000;
const EPOCH = Date.parse('2026-01-01T00:00:00Z');

/** A recipe is given by its `hostRequires` in XML or YAML, or by its fields. */
type RecipeWish = string | Partial<OrderedRecipe>;

export function treeOf(fields: Partial<OrderedRecipe['tree']> = {}): NonNullable<OrderedRecipe['tree']> {
  const labs = [{ lab: '*', url: 'https://example.org/tree/' }];
  const tree = { name: 'Fedora-42', osMajor: 'Fedora42', osMinor: '0', arch: 'x86_64', variant: '', labs };
  return { ...tree, kernel: 'vmlinuz', initrd: 'initrd.img', repos: [], tags: [], ...fields };
}

function recipeOf(id: number, wish: RecipeWish): OrderedRecipe {
  const fields =
    typeof wish !== 'string' ? wish : wish === '' ? {} : { hostRequires: readHostRequires(wish) };
  return {
    id,
    hostRequires: { kind: 'and', of: [] },
    anyDistro: true,
    ksAppends: [],
    packages: [],
    repos: [],
    partitions: [],
    guests: [],
    tasks: [{ id, name: 'true', run: 'true', params: [] }],
    ...fields,
  };
}

/** A higher id is younger. The recipes of set 7 are 7000, 7001 and so on. */
export function orderOf(
  id: number,
  recipes: RecipeWish[] = [''],
  { by = 'alice', groups = [], ...fields }: Partial<Order> & { by?: string; groups?: string[] } = {},
): Order {
  return {
    id,
    jobId: id,
    revision: 1,
    owner: { name: by, groups, sshKeys: [] },
    whiteboard: '',
    priority: 'Normal',
    submittedAt: new Date(EPOCH + id).toISOString(),
    avoid: [],
    recipes: recipes.map((wish, index) => recipeOf(id * RECIPES_PER_SET + index, wish)),
    ...fields,
  };
}

export function releaseOf(fqdn: string, lab: string, recipeId: number): EventObject<'lab.system.released'> {
  return {
    fqdn,
    lab,
    recipeId,
    recipeSetId: Math.floor(recipeId / RECIPES_PER_SET),
    at: new Date().toISOString(),
  };
}

export function labOf(name: string, at = new Date().toISOString()): EventObject<'lab.controller.started'> {
  return { name, url: 'http://lab.example.org', at, systems: [] };
}
