import { parse } from 'cookie';
import type { CookieOptions, Request, RequestHandler, Response } from 'express';
import { tokenOf } from '../../../libs/auth/index.ts';
import type { Settings } from '../../../libs/config/index.ts';
import { Problem } from '../../../libs/errors/index.ts';
import type { Accounts, Admission } from '../accounts/index.ts';

type Cookie = 'session' | 'oidc';

/** Browsers' logins. A session is a revocable token in a cookie. */
export class Sessions {
  readonly #home: URL;
  readonly #options: CookieOptions;

  constructor(
    private readonly settings: Settings,
    private readonly accounts: Accounts,
  ) {
    this.#home = new URL(settings.publicUrl);
    this.#options = { httpOnly: true, sameSite: 'lax', secure: this.#home.protocol === 'https:' };
  }

  /** Cookies do not keep to a port, so two instances on one host need different names. */
  #name(cookie: Cookie): string {
    return `${this.#options.secure ? '__Host-' : ''}retort-${cookie}${this.#home.port}`;
  }

  read(request: Request, cookie: Cookie): string | undefined {
    return parse(request.headers.cookie ?? '')[this.#name(cookie)];
  }

  write(response: Response, cookie: Cookie, value: string, seconds: number): void {
    response.cookie(this.#name(cookie), value, { ...this.#options, maxAge: seconds * 1000 });
  }

  clear(response: Response, cookie: Cookie): void {
    response.clearCookie(this.#name(cookie), this.#options);
  }

  async start(response: Response, user: string): Promise<void> {
    const seconds = this.settings.sessionDays * 86_400;
    this.write(response, 'session', await this.accounts.startSession(user, seconds), seconds);
  }

  async end(request: Request, response: Response): Promise<void> {
    const tokenId = (await this.#fromCookie(request))?.principal.tokenId;
    if (tokenId) await this.accounts.revoke(tokenId);
    this.clear(response, 'session');
  }

  /** A session that has ended is the same as none. */
  async #fromCookie(request: Request): Promise<Admission | undefined> {
    const token = this.read(request, 'session');
    try {
      return token ? await this.accounts.admit(token) : undefined;
    } catch (error) {
      if (error instanceof Problem) return undefined;
      throw error;
    }
  }

  viewerOf(request: Request): Promise<Admission | undefined> {
    const token = tokenOf(request.headers.authorization);
    return token ? this.accounts.admit(token) : this.#fromCookie(request);
  }

  /** Lets a browser follow links to logs, files and exports. Outside the pages, a cookie never writes. */
  readonly forReading: RequestHandler = async (request, _response, next) => {
    const reads = ['GET', 'HEAD'].includes(request.method) && /^\/(logs|files|api)\//.test(request.path);
    const viewer = reads && !request.headers.authorization ? await this.#fromCookie(request) : undefined;
    if (viewer) request.headers.authorization = `Bearer ${viewer.token}`;
    next();
  };

  /**
   * SameSite is not enough: another port of this host is the same site. Browsers say where a post comes from in
   * Sec-Fetch-Site, or over plain HTTP only in Origin; a page can forge neither, nor add a bearer token.
   */
  refuseCrossSite(request: Request): void {
    const { origin = '', host, authorization, 'sec-fetch-site': site } = request.headers;
    const isOurs = site
      ? site === 'same-origin'
      : origin === this.#home.origin || (URL.canParse(origin) && new URL(origin).host === host);
    if (!isOurs && !authorization?.startsWith('Bearer '))
      throw new Problem(403, "This form was not sent from one of Retort's own pages, so nothing was done.");
  }
}
