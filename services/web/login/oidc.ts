import * as client from 'openid-client';
import { InputError, messageOf, Problem, Unavailable } from '../../../libs/errors/index.ts';
import type { Settings } from '../../../libs/config/index.ts';
import { checker } from '../../../libs/validation/index.ts';
import { AccountName, UserChange } from '../../../schemas/accounts.ts';
import type { Accounts } from '../accounts/index.ts';

const CALLBACK_PATH = '/login/oidc/callback';
const TIMEOUT_SECONDS = 10;

/** What ties the provider's answer to the browser that asked. */
interface Challenge {
  state: string;
  nonce: string;
  verifier: string;
}

const checkProfile = checker(UserChange, 'exact');
const isAccountName = (name: unknown): name is string =>
  typeof name === 'string' && new RegExp(AccountName.pattern ?? '').test(name);

/** OpenID Connect's authorization code flow, with PKCE. */
export class Provider {
  constructor(
    private readonly issuer: URL,
    private readonly settings: Settings,
    private readonly accounts: Accounts,
  ) {}

  async #discover(): Promise<client.Configuration> {
    const { oidcClientId, oidcClientSecret } = this.settings;
    const authentication = oidcClientSecret ? client.ClientSecretBasic(oidcClientSecret) : client.None();
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- only marked so to stand out; the operator chose http
    const execute = this.issuer.protocol === 'http:' ? [client.allowInsecureRequests] : [];
    try {
      return await client.discovery(this.issuer, oidcClientId, {}, authentication, {
        execute,
        timeout: TIMEOUT_SECONDS,
      });
    } catch (error) {
      throw new Unavailable(`The login provider ${this.issuer.host} cannot be used: ${messageOf(error)}`);
    }
  }

  async begin(): Promise<{ url: URL; challenge: Challenge }> {
    const challenge = {
      state: client.randomState(),
      nonce: client.randomNonce(),
      verifier: client.randomPKCECodeVerifier(),
    };
    const url = client.buildAuthorizationUrl(await this.#discover(), {
      redirect_uri: new URL(CALLBACK_PATH, this.settings.publicUrl).href,
      scope: this.settings.oidcScope,
      state: challenge.state,
      nonce: challenge.nonce,
      code_challenge: await client.calculatePKCECodeChallenge(challenge.verifier),
      code_challenge_method: 'S256',
    });
    return { url, challenge };
  }

  /** Gives the name of the user who came back with this query. */
  async finish(query: URLSearchParams, { state, nonce, verifier }: Challenge): Promise<string> {
    const configuration = await this.#discover();
    const answer = new URL(`${CALLBACK_PATH}?${query.toString()}`, this.settings.publicUrl);
    let claims: client.IDToken;
    try {
      const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier };
      const tokens = await client.authorizationCodeGrant(configuration, answer, checks);
      // With a nonce expected, an answer without an ID token has been refused.
      claims = tokens.claims() as client.IDToken;
      if (configuration.serverMetadata().userinfo_endpoint)
        claims = {
          ...(await client.fetchUserInfo(configuration, tokens.access_token, claims.sub)),
          ...claims,
        };
    } catch (error) {
      const reason =
        error instanceof client.AuthorizationResponseError
          ? (error.error_description ?? error.error)
          : messageOf(error);
      throw new Problem(403, `The login at ${this.issuer.host} failed: ${reason}`);
    }
    return this.#userOf(claims);
  }

  /** Only issuer and subject identify a user: people can choose their names and addresses at many providers. */
  async #userOf(claims: client.IDToken): Promise<string> {
    const { users } = this.accounts;
    const identity = `${claims.iss} ${claims.sub}`;
    if (claims.email === undefined || claims.email_verified === false)
      throw new Problem(403, `${this.issuer.host} gave no verified e-mail address for you.`);
    const claim = this.settings.oidcGroupsClaim;
    const profile = checkProfile({
      email: claims.email,
      ...(claim !== undefined && { groups: [claims[claim]].flat().filter(isAccountName) }),
    });
    const known = await users.findOne({ identity }).lean();
    if (known) return (await this.accounts.save(known._id, profile))._id;

    const name = [claims.preferred_username, claims.email].find(isAccountName);
    if (name === undefined)
      throw new InputError('neither your user name nor your address can be a name in Retort');
    const fresh = { $setOnInsert: { ...profile, identity, disabled: false } };
    const user = await users
      .findOneAndUpdate({ _id: name }, fresh, { upsert: true, returnDocument: 'after' })
      .lean();
    if (user.identity !== identity)
      throw new Problem(409, `The name ${name} belongs to another account here.`);
    return name;
  }
}
