import { hasScope, type Principal } from '../../../libs/auth/index.ts';
import { InputError, isUnavailable, Problem } from '../../../libs/errors/index.ts';
import type { ApiClient } from '../../../libs/http/client.ts';
import { withGuests } from '../../../libs/job/index.ts';
import type { User } from '../../../schemas/accounts.ts';
import type { GuestRecipe, Job, Owner } from '../../../schemas/job.ts';
import { builtinNamed } from '../library/builtins.ts';

function reserves({ reservesys, tasks }: GuestRecipe): boolean {
  return reservesys !== undefined || tasks.some(({ name }) => builtinNamed(name) === 'reservesys');
}

/** Whose job it is. A token need not belong to a stored user: then it says all there is to know. */
export async function ownerOf(job: Job, caller: Principal, peers: ApiClient): Promise<Owner> {
  const name = job.user ?? caller.user;
  const own = name === caller.user;
  const essential =
    !own || job.recipeSets.some(({ recipes }) => withGuests<GuestRecipe>(recipes).some(reserves));
  const profile = await peers
    .find<User>(`/api/v1/users/${encodeURIComponent(name)}`)
    .catch((error: unknown) => {
      // Without a reservation the owner's keys are a convenience, not worth refusing a job for.
      if (isUnavailable(error) && !essential) return undefined;
      throw error;
    });
  if (!own && !hasScope(caller, 'admin') && !profile?.delegates.includes(caller.user)) {
    throw new Problem(403, `${caller.user} is not a submission delegate of ${name}.`);
  }
  const { email, groups = [] }: Partial<Pick<Owner, 'email' | 'groups'>> = own ? caller : (profile ?? {});
  if (job.group !== undefined && !groups.includes(job.group) && !hasScope(caller, 'admin')) {
    throw new InputError(`${name} is not a member of the group "${job.group}"`);
  }
  return { name, email: email ?? profile?.email, groups, sshKeys: profile?.sshKeys ?? [] };
}
