import { isDeepStrictEqual } from 'node:util';
import { found, InputError, Problem } from '../../../libs/errors/index.ts';
import type { Pool, PoolSpec } from '../../../schemas/system.ts';
import type { Fleet, Machine } from '../queue/fleet.ts';
import type { Step } from '../step.ts';
import { grants, VIEW_FOR_EVERYBODY } from './permissions.ts';
import { policyFaults, save, type User } from './systems.ts';

export function membersOf({ machines }: Fleet, { name }: Pool): Machine[] {
  return machines.filter(({ system }) => system.pools.includes(name));
}

/** The pool that a description stands for, or nothing if it is that already. Throws unless the user may make it so. */
export function changedPool(fleet: Fleet, user: User, spec: PoolSpec): Pool | undefined {
  const faults = policyFaults(spec.policy ?? []);
  if (faults.length > 0) throw new InputError(faults);
  const before = fleet.poolNamed(spec.name);
  const pool: Pool = {
    name: before?.name ?? spec.name,
    description: spec.description,
    owner: spec.owner ?? before?.owner ?? user.name,
    policy: spec.policy ?? VIEW_FOR_EVERYBODY,
  };
  if (!before) return pool;
  const samePool = pool.owner === before.owner && pool.description === before.description;
  if (samePool && isDeepStrictEqual(pool.policy, before.policy)) return undefined;
  if (user.admin || user.name === before.owner || (samePool && grants(before.policy, user, 'edit_policy')))
    return pool;
  throw new Problem(403, `${user.name} may not change the pool ${before.name}.`);
}

export function savePool(step: Step, pool: Pool): void {
  const { fleet } = step;
  fleet.pools.set(pool.name.toLowerCase(), pool);
  step.pools.set(pool.name.toLowerCase(), pool);
  step.follow(step.allocator.changed(fleet.machines.filter(({ system }) => system.policyPool === pool.name)));
}

/** Its systems leave it, and those that used its policy go back to their own. */
export function deletePool(step: Step, user: User, name: string): void {
  const { fleet } = step;
  const pool = found(fleet.poolNamed(name), `pool ${name}`);
  if (!user.admin && user.name !== pool.owner)
    throw new Problem(403, `${user.name} may not delete the pool ${pool.name}.`);
  const systems = membersOf(fleet, pool).map(({ system }) => ({
    ...system,
    pools: system.pools.filter((other) => other !== pool.name),
    policyPool: system.policyPool === pool.name ? undefined : system.policyPool,
  }));
  fleet.pools.delete(pool.name.toLowerCase());
  step.pools.set(pool.name.toLowerCase(), undefined);
  save(step, user.name, systems);
}
