import { pause } from '../../libs/async/index.ts';
import { InputError, Problem } from '../../libs/errors/index.ts';
import type { ApiClient, RequestOptions } from '../../libs/http/client.ts';
import type { Accepted } from '../../schemas/warehouse.ts';

const PATIENCE_MS = 15 * 60_000;
const POLL_MS = 250;

/** `body` is called for each try. A busy warehouse is waited for, as long as it asks. */
export async function sendDocument(
  api: ApiClient,
  body: () => RequestOptions['body'],
  onBusy: (reason: string) => void,
): Promise<Accepted> {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    const options = {
      body: body(),
      headers: { 'content-type': 'application/json' },
      signal: AbortSignal.timeout(PATIENCE_MS),
    };
    const response = await api.fetch('POST', '/api/v1/kcidb', options);
    if (response.ok) return (await response.json()) as Accepted;
    const problem = (await response.json().catch(() => ({}))) as {
      detail?: string;
      errors?: { detail: string; pointer?: string; line?: number }[];
    };
    const { detail = response.statusText, errors } = problem;
    const seconds = Number(response.headers.get('retry-after'));
    if (errors) throw new InputError(errors.map(({ detail: message, ...place }) => ({ message, ...place })));
    if (response.status === 413) throw new InputError(detail);
    if (!seconds || Date.now() > deadline) throw new Problem(response.status, detail);
    onBusy(detail);
    await pause(seconds * 1000);
  }
}

/** A large submission is accepted before it is stored. */
export async function untilStored(api: ApiClient, { id, status: first }: Accepted): Promise<void> {
  for (let status: string = first; status !== 'processed';) {
    await pause(POLL_MS);
    const answer = await api.get<{ status: string; message: string }>('/status', { id });
    if (answer.status === 'failed') throw new InputError(answer.message);
    ({ status } = answer);
  }
}
