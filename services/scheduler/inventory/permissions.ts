import { type Grant, type Permission, PERMISSIONS, type Pool, type System } from '../../../schemas/system.ts';

/** Whoever asks. Without a name, nobody has logged in. */
export interface Person {
  name?: string;
  email?: string;
  groups: readonly string[];
  admin?: boolean;
}

export type PoolLookup = (name: string) => Pool | undefined;

export const VIEW_FOR_EVERYBODY: Grant[] = [{ permissions: ['view'], everybody: true }];

const IMPLIED_BY: Partial<Record<Permission, Permission>> = {
  view_power: 'edit_system',
  loan_self: 'loan_any',
};

export function grants(policy: Grant[], { name, groups }: Person, permission: Permission): boolean {
  // "Everybody" includes visitors only for looking.
  if (name === undefined && permission !== 'view') return false;
  const wider = IMPLIED_BY[permission] ?? permission;
  return policy.some(
    (grant) =>
      (grant.permissions.includes(permission) || grant.permissions.includes(wider)) &&
      (grant.everybody === true ||
        (name !== undefined && grant.users?.includes(name) === true) ||
        grant.groups?.some((group) => groups.includes(group)) === true),
  );
}

export function activePolicy({ policy, policyPool }: System, poolNamed: PoolLookup): Grant[] {
  return policyPool === undefined ? policy : (poolNamed(policyPool)?.policy ?? []);
}

/** Beaker's rules. Admins may do everything but reserve, so that their jobs do not land on everyone's machines. */
export function may(person: Person, permission: Permission, system: System, poolNamed: PoolLookup): boolean {
  const { name } = person;
  if (person.admin && permission !== 'reserve') return true;
  if (name !== undefined) {
    if (name === system.owner) return true;
    if (name === system.loan?.to && (permission === 'view' || permission === 'reserve')) return true;
    if (name === system.reservation?.user && (permission === 'view' || permission === 'control_system'))
      return true;
  }
  return grants(activePolicy(system, poolNamed), person, permission);
}

export function permissionsOf(person: Person, system: System, poolNamed: PoolLookup): Permission[] {
  return PERMISSIONS.filter((permission) => may(person, permission, system, poolNamed));
}
