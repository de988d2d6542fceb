import { type Principal, servicePrincipal, type Tokens } from '../auth/index.ts';
import type { Settings } from '../config/index.ts';
import { ApiClient } from '../http/client.ts';
import { Outbound } from '../http/outbound.ts';
import { urlFor, urlOf } from './addresses.ts';

const TOKEN_SECONDS = 3600;

function renewing(tokens: Tokens, principal: Principal): () => Promise<string> {
  let held: { token: Promise<string>; renewAt: number } | undefined;
  return () => {
    if (!held || held.renewAt < Date.now()) {
      held = {
        token: tokens.sign(principal, TOKEN_SECONDS),
        renewAt: Date.now() + (TOKEN_SECONDS * 1000) / 2,
      };
    }
    return held.token;
  };
}

export function peersOf(service: string, settings: Settings, tokens: Tokens): ApiClient {
  return new ApiClient({
    urlFor: (path) => urlFor(path, settings),
    token: renewing(tokens, servicePrincipal(service)),
  });
}

/** A submission chooses these URLs, so Retort's own are read with no more rights than any reader has. */
export function outboundOf(service: string, settings: Settings, tokens: Tokens): Outbound {
  const token = renewing(tokens, servicePrincipal(service, 'read'));
  const reader = new ApiClient({ urlFor: () => urlOf('web', settings), token });
  return new Outbound(settings.allowedHosts, { publicUrl: settings.publicUrl, reader });
}
