import type { Request, Response } from 'express';
import { pause } from '../../../libs/async/index.ts';
import { Unavailable } from '../../../libs/errors/index.ts';
import { ApiClient } from '../../../libs/http/client.ts';
import type { Context } from '../../../libs/service/index.ts';
import type { Leadership } from '../leadership.ts';

/** A request outwaits a takeover or a restart. */
const PATIENCE_MS = 30_000;
const LOOK_AGAIN_MS = 100;
const PROBE_MS = 2000;
const PASSED_ON = 'x-retort-passed-on';

/** The recorded address may be that of a copy which has died, so it is asked for its term before it gets a token. */
async function activeElsewhere({ terms }: Leadership): Promise<ApiClient | undefined> {
  const term = await terms.current();
  if (!term) return undefined;
  const client = ApiClient.at(term.url);
  const answer = await client
    .send<{ id?: string }>('GET', '/termz', { signal: AbortSignal.timeout(PROBE_MS) })
    .catch(() => undefined);
  return answer?.id === term.id ? client : undefined;
}

async function passOn(active: ApiClient, request: Request, response: Response): Promise<void> {
  const headers = Object.fromEntries(
    ['authorization', 'content-type', 'content-encoding'].flatMap((name) => {
      const value = request.get(name);
      return value === undefined ? [] : [[name, value]];
    }),
  );
  const body = ['GET', 'HEAD'].includes(request.method) ? undefined : request;
  const answer = await active.fetch(request.method, request.originalUrl, {
    headers: { ...headers, [PASSED_ON]: '1' },
    body,
  });
  response.status(answer.status);
  for (const name of ['content-type', 'location', 'retry-after', 'www-authenticate']) {
    const value = answer.headers.get(name);
    if (value !== null) response.setHeader(name, value);
  }
  response.end(Buffer.from(await answer.arrayBuffer()));
}

/** The routes declared after this run on the active copy, whichever copy was asked. */
export function addStandby({ api, signal }: Context, leadership: Leadership): void {
  api.router.get('/termz', (_request, response) => void response.json({ id: leadership.term?.id }));

  api.router.use('/api', async (request, response, next) => {
    const deadline = Date.now() + PATIENCE_MS;
    while (!leadership.term) {
      if (request.get(PASSED_ON) || signal.aborted || Date.now() > deadline) {
        throw new Unavailable('No scheduler is active at the moment.');
      }
      const active = await activeElsewhere(leadership);
      if (active) return passOn(active, request, response);
      await pause(LOOK_AGAIN_MS, signal);
    }
    next();
  });
}
