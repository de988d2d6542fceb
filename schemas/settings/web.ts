import { Secret } from '../setting.ts';
import { Type } from '../types.ts';

export const webSettings = {
  sessionDays: Type.Integer({
    description: 'How long a login lasts.',
    minimum: 1,
    maximum: 365,
    default: 14,
  }),
  trustedProxies: Type.Array(Type.String(), {
    description: 'Addresses or subnets whose `X-Forwarded-For` is believed when login attempts are counted.',
    default: [],
  }),
  oidcIssuer: Type.Optional(
    Type.String({
      description: 'The OpenID Connect provider that users may log in with.',
      pattern: '^https?://[^/]',
    }),
  ),
  oidcClientId: Type.String({ description: "Retort's client id at that provider.", default: 'retort' }),
  oidcClientSecret: Secret("The client's secret. Without one, Retort is a public client."),
  oidcScope: Type.String({
    description: 'The scopes that a login asks for.',
    default: 'openid email profile',
  }),
  oidcGroupsClaim: Type.Optional(
    Type.String({ description: "The claim that replaces a user's groups at each login, `admin` included." }),
  ),
};
