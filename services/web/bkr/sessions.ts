// `bkr` logs in at every run, and then sends a cookie. The cookie is an ordinary token.
import type { Request, Response } from 'express';
import { decodeJwt } from 'jose';
import { tokenOf } from '../../../libs/auth/index.ts';
import { Problem } from '../../../libs/errors/index.ts';
import type { Context } from '../../../libs/service/index.ts';
import { ADMIN_GROUP } from '../../../schemas/accounts.ts';
import { Type } from '../../../schemas/types.ts';
import type { Accounts } from '../accounts/index.ts';
import { type Client, type Method, method, Text } from './method.ts';

const COOKIE = 'beaker_auth_token';
const SESSION_SECONDS = 6 * 3600;
const COOKIE_VALUE = new RegExp(`(?:^|;)\\s*${COOKIE}="?([^;"]+)`);

export async function clientOf(
  { peers, settings }: Context,
  accounts: Accounts,
  request: Request,
  response: Response,
): Promise<Client> {
  const secure = settings.publicUrl.startsWith('https:');
  const remember = (token: string): void =>
    void response.cookie(COOKIE, token, { httpOnly: true, sameSite: 'strict', secure });
  const visitor = { api: peers.as(undefined), address: request.ip ?? '', remember };
  const cookie = COOKIE_VALUE.exec(request.headers.cookie ?? '')?.[1];
  const sent = cookie ?? tokenOf(request.headers.authorization);
  if (sent === undefined || sent === 'deleted') return visitor;

  const { principal, token } = await accounts.admit(sent);
  // A watch may outlast its session, so a session in use is renewed once half of it has passed.
  const isOld = (decodeJwt(sent).exp ?? 0) - Date.now() / 1000 < SESSION_SECONDS / 2;
  if (
    cookie &&
    isOld &&
    principal.tokenId &&
    (await accounts.tokenRecords.exists({ _id: principal.tokenId, kind: 'session' }))
  ) {
    remember(await accounts.startSession(principal.user, SESSION_SECONDS));
  }
  return { ...visitor, api: peers.as(token), user: principal };
}

export function loginMethods(accounts: Accounts): Record<string, Method> {
  return {
    'auth.login_password': method(
      Type.Object({ name: Type.String(), password: Type.String(), proxyUser: Text }),
      async ({ name, password, proxyUser }, { address, remember }) => {
        await accounts.checkPassword(name, password, address);
        if (proxyUser && !(await accounts.users.exists({ _id: name, groups: ADMIN_GROUP }))) {
          throw new Problem(403, 'Only admins may log in as another user.');
        }
        const user = proxyUser === undefined || proxyUser === '' ? name : proxyUser;
        remember(await accounts.startSession(user, SESSION_SECONDS));
        return user;
      },
    ),
    'auth.login_oauth2': method(Type.Object({ token: Type.String() }), async ({ token }, { remember }) => {
      const { principal } = await accounts.admit(token);
      remember(token);
      return principal.user;
    }),
    'auth.login_krbv': () =>
      Promise.reject(
        new Problem(
          401,
          'Retort has no Kerberos login. Set AUTH_METHOD to "password", or to "oauth2" with a token.',
        ),
      ),
  };
}
