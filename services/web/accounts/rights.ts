import { hasScope, mayWriteOrigin, type Principal } from '../../../libs/auth/index.ts';
import { ADMIN_GROUP, type UserChange } from '../../../schemas/accounts.ts';
import type { TokenRecord, UserRecord } from './store.ts';

const OWN_FIELDS: readonly string[] = [
  'sshKeys',
  'delegates',
  'password',
  'currentPassword',
] satisfies (keyof UserChange)[];

/** What a token may do now: no more than it was made for, and no more than its user may. */
export function rightsOf(user: UserRecord, token: Pick<TokenRecord, '_id' | 'scope' | 'origins'>): Principal {
  const isAdmin = user.groups.includes(ADMIN_GROUP);
  const full: Principal = {
    user: user._id,
    email: user.email,
    groups: user.groups,
    scopes: [isAdmin ? 'admin' : 'write'],
    origins: isAdmin ? ['*'] : user.origins,
    tokenId: token._id,
  };
  return {
    ...full,
    scopes: hasScope(full, token.scope) ? [token.scope] : full.scopes,
    origins:
      !token.origins || token.origins.includes('*')
        ? full.origins
        : token.origins.filter((origin) => mayWriteOrigin(full, origin)),
  };
}

/** Why the caller may not make this change to a user, if they may not. */
export function objectionTo(change: UserChange, name: string, caller: Principal): string | undefined {
  if (hasScope(caller, 'admin')) return undefined;
  if (caller.user !== name) return 'Only an admin may change another user.';
  // Reports go to the address, so it is an admin's to set, like the rights.
  const field = Object.keys(change).find((each) => !OWN_FIELDS.includes(each));
  return field && `Only an admin may change "${field}".`;
}
