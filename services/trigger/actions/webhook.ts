// Signed as the Standard Webhooks specification says, so that receivers can use its libraries.
import { createHmac } from 'node:crypto';
import { required, type Settings } from '../../../libs/config/index.ts';
import { InputError } from '../../../libs/errors/index.ts';
import type { Action } from '../rules/action.ts';
import { ask, type Outcome, refusal } from './outcome.ts';

const BASE64_KEY = 'whsec_';

export function defaultSecret(settings: Settings): string {
  return (
    settings.webhookSecret ??
    BASE64_KEY + createHmac('sha256', required(settings, 'tokenSecret')).update('webhooks').digest('base64')
  );
}

function signature(secret: string, id: string, timestamp: string, body: string): string {
  const key = secret.startsWith(BASE64_KEY) ? Buffer.from(secret.slice(BASE64_KEY.length), 'base64') : secret;
  return `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64')}`;
}

/** Every attempt has the same `webhook-id`, by which the receiver knows a repeat. */
export async function callWebhook(
  id: string,
  action: Action & { kind: 'webhook' },
  settings: Settings,
  env: NodeJS.ProcessEnv,
): Promise<Outcome> {
  const secret = action.secretEnv === undefined ? defaultSecret(settings) : env[action.secretEnv];
  if (!secret) throw new InputError(`the variable ${action.secretEnv ?? ''} holds no signing key`);
  // A URL parser would drop such a segment, and the one before it.
  if (/\/(\.|%2e){1,2}(\/|$)/i.test(action.url.split(/[?#]/, 1).join()))
    throw new InputError("the URL's path has a segment of dots");
  const body = JSON.stringify(action.body);
  const timestamp = String(Math.floor(Date.now() / 1000));
  const headers = {
    ...action.headers,
    'content-type': 'application/json',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': signature(secret, id, timestamp, body),
  };
  const answer = await ask(action.url, { method: 'POST', headers, body }, settings.triggerTimeout * 1000);
  return answer.status >= 200 && answer.status < 300
    ? { is: 'done', words: `the answer was ${answer.status}` }
    : refusal(answer);
}
