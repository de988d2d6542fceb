import { ANONYMOUS, hasScope, type Principal } from '../../../libs/auth/index.ts';
import { Type } from '../../../schemas/types.ts';
import type { Person } from '../inventory/permissions.ts';
import type { User } from '../inventory/systems.ts';

export const byFqdn = Type.Object({ fqdn: Type.String() });

export function userOf(caller: Principal): User {
  return { name: caller.user, email: caller.email, groups: caller.groups, admin: hasScope(caller, 'admin') };
}

export function personOf(caller: Principal): Person {
  return caller === ANONYMOUS ? { groups: [] } : userOf(caller);
}
