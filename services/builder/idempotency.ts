import { Problem } from '../../libs/errors/index.ts';
import { digest } from '../../libs/git/mirror.ts';
import type { Call } from '../../libs/http/route.ts';
import { isDuplicateKey, type Transaction } from '../../libs/store/index.ts';
import type { Builder } from './store.ts';

export interface Prepared {
  id: number;
  write: (transaction: Transaction) => Promise<void>;
}

/** Creates something, unless the caller has done so before with the same `Idempotency-Key`. */
export async function createOnce(
  { keys, store, steps }: Builder,
  { request, caller, body }: Pick<Call, 'request' | 'caller'> & { body: unknown },
  prepare: () => Promise<Prepared>,
): Promise<{ id: number }> {
  const header = request.get('idempotency-key');
  const key = header && {
    _id: digest(JSON.stringify([request.path, caller.user, header])),
    digest: digest(JSON.stringify(body)),
  };
  const earlier = async (): Promise<{ id: number } | undefined> => {
    const known = key && (await keys.findById(key._id).lean());
    if (known && known.digest !== key.digest)
      throw new Problem(422, 'This Idempotency-Key was used for a different request.');
    return known ? { id: known.id } : undefined;
  };

  const repeated = await earlier();
  if (repeated) return repeated;
  const { id, write } = await prepare();
  try {
    await store.transact(async (transaction) => {
      if (key) await keys.create({ ...key, id, at: new Date() });
      await write(transaction);
    });
  } catch (error) {
    const winner = isDuplicateKey(error) ? await earlier() : undefined;
    if (winner) return winner;
    throw error;
  }
  steps.look();
  return { id };
}
