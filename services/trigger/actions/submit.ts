// Jobs and pipelines go through the same API as anybody's, with the firing's id as their idempotency key.
import type { Principal } from '../../../libs/auth/index.ts';
import { messageOf, Problem, Unavailable } from '../../../libs/errors/index.ts';
import type { Context } from '../../../libs/service/index.ts';
import type { Action } from '../rules/action.ts';
import type { Outcome } from './outcome.ts';

const TOKEN_SECONDS = 600;
/** A name that a user can have, so that access policies can name it. */
const SUBMITTER: Principal = { user: 'trigger', groups: [], scopes: ['write'], origins: ['*'] };

export async function submit(
  firingId: string,
  { kind, document, owner, capturedUrls }: Action & { kind: 'job' | 'pipeline' },
  { peers, tokens, outbound, settings }: Pick<Context, 'peers' | 'tokens' | 'outbound' | 'settings'>,
): Promise<Outcome> {
  for (const url of capturedUrls) outbound.check(url);
  const client = peers.as(await tokens.sign({ ...SUBMITTER, email: owner }, TOKEN_SECONDS));
  const isXml = typeof document === 'string';
  try {
    const { id } = await client.send<{ id: number }>('POST', `/api/v1/${kind}s`, {
      headers: {
        'idempotency-key': firingId,
        'content-type': isXml ? 'application/xml' : 'application/json',
      },
      body: isXml ? document : JSON.stringify(document),
    });
    const { checkoutId } = await client.get<{ checkoutId: string }>(`/api/v1/${kind}s/${id}`);
    const url = `${settings.publicUrl}/${kind}s/${id}`;
    return {
      is: 'done',
      words: `submitted ${kind} ${id}`,
      url,
      made: [`${kind} ${id}`, `checkout ${checkoutId}`],
    };
  } catch (error) {
    if (!(error instanceof Problem || error instanceof Unavailable)) throw error;
    const final = error instanceof Problem && error.status < 500 && error.status !== 429;
    return { is: final ? 'failed' : 'unclear', words: messageOf(error) };
  }
}
