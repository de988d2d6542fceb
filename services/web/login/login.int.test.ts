// Logging in, and the guards of the pages, while reading is closed.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import Provider from 'oidc-provider';
import { serveFiles } from '../../../test/support/file-server.ts';
import { aTest, kcidb } from '../../../test/support/kcidb.ts';
import { TestRetort } from '../../../test/support/retort.ts';
import { until } from '../../../test/support/until.ts';
import { MAX_LOG_BYTES } from '../pages/logs/shelf.ts';
import { loginLink } from './link.ts';

const PASSWORD = 'correct horse battery';
const PEOPLE = {
  1: { preferred_username: 'visitor', email: 'visitor@example.org', email_verified: true, teams: ['qa'] },
  2: { preferred_username: 'admin', email: 'other@example.org', email_verified: true },
  3: { preferred_username: 'unproven', email: 'unproven@example.org', email_verified: false },
};
const issuer = createServer();
let retort, allowed, other;

beforeAll(async () => {
  await once(issuer.listen(0, '127.0.0.1'), 'listening');
  const oidcIssuer = `http://127.0.0.1:${issuer.address().port}`;
  allowed = await serveFiles({
    '/packed.log': gzipSync('from the allowed host'),
    '/wide.log': Buffer.from('\ufeffsaved as UTF-16\r\n', 'utf16le'),
    '/huge.log': gzipSync(Buffer.alloc(MAX_LOG_BYTES + 1), { level: 1 }),
  });
  other = await serveFiles({ '/a.log': Buffer.from('from the other host') });
  const settings = {
    publicRead: false,
    allowedHosts: [allowed.host],
    oidcIssuer,
    oidcClientSecret: 'shared',
    oidcGroupsClaim: 'teams',
  };
  retort = await TestRetort.start(['datawarehouse', 'storage'], settings);
  // The provider says at length that its defaults are for development.
  for (const level of ['warn', 'info']) jest.spyOn(console, level).mockReturnValue();
  const provider = new Provider(oidcIssuer, {
    clients: [
      { client_id: 'retort', client_secret: 'shared', redirect_uris: [`${retort.url}/login/oidc/callback`] },
    ],
    claims: { email: ['email', 'email_verified'], profile: ['preferred_username', 'teams'] },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...PEOPLE[sub] }) }),
  });
  issuer.on('request', provider.callback());
});

afterAll(async () => {
  issuer.close().closeAllConnections();
  for (const server of [allowed, other]) server.close();
  await retort.stop();
});

/** Keeps cookies and follows redirects, as a browser does. */
function visitor() {
  const cookies = new Map();
  async function visit(address, form, headers = { origin: retort.url }) {
    const url = new URL(address, retort.url);
    const cookie = [...cookies].map((pair) => pair.join('=')).join('; ');
    const post = form && { method: 'POST', body: new URLSearchParams(form) };
    const response = await fetch(url, { redirect: 'manual', headers: { cookie, ...headers }, ...post });
    for (const line of response.headers.getSetCookie()) cookies.set(...line.split(';')[0].split(/=(.*)/, 2));
    const [location, text] = [response.headers.get('location'), await response.text()];
    return location
      ? visit(new URL(location, url))
      : { status: response.status, url, text, headers: response.headers };
  }
  return Object.assign(visit, { cookies });
}

async function loggedIn(user) {
  await retort.api.patch(`/api/v1/users/${user}`, { email: `${user}@example.org`, password: PASSWORD });
  const visit = visitor();
  await visit('/login', { user, password: PASSWORD });
  return visit;
}

test('a closed page leads to the login and back, and the session also reads files', async () => {
  await retort.api.patch('/api/v1/users/reader', { email: 'reader@example.org', password: PASSWORD });
  await retort.api.request('PUT', '/upload/closed.log', { body: 'for members' });
  const visit = visitor();
  expect((await visit('/files/closed.log')).status).toBe(401);
  const next = (await visit('/checkouts?origin=lab')).url.searchParams.get('next');
  expect((await visit('/login', { user: 'reader', password: 'wrong', next })).status).toBe(401);

  const { url, headers } = await visit('/login', { user: 'reader', password: PASSWORD, next });
  expect(url.href).toBe(`${retort.url}/checkouts?origin=lab`);
  expect(headers.get('content-security-policy')).toMatch(
    /^default-src 'none'; script-src 'self';(?!.*unsafe)/,
  );
  expect((await visit('/files/closed.log')).text).toBe('for members');
  expect((await visit('/api/v1/tokens', {})).status).toBe(401);

  const kept = [...visit.cookies];
  await visit('/logout', {});
  for (const pair of kept) visit.cookies.set(...pair);
  expect((await visit('/account')).url.pathname).toBe('/login');
});

test('a login leads only to pages of this site', async () => {
  const visit = await loggedIn('traveller');
  const { url } = await visit('/login', {
    user: 'traveller',
    password: PASSWORD,
    next: `//${other.host}/a.log`,
  });
  expect(url.href).toBe(`${retort.url}/`);
});

test('pages take a bearer token, and show their other parts while a service is away', async () => {
  const text = await (await retort.api.request('GET', '/')).text();
  expect(text).toContain('runs without the intake service');
  expect(text).toContain('There are no results yet');
});

test('the printed link logs in; a changed one does not, and its key is no token', async () => {
  const link = await loginLink(retort.settings);
  expect((await visitor()(link)).text).toContain('href="/account">admin<');
  expect((await visitor()(link.replace('key=e', 'key=f'))).status).toBe(401);
  expect(
    (await retort.api.as(new URL(link).searchParams.get('key')).fetch('GET', '/api/v1/users')).status,
  ).toBe(401);
});

test('a token is made by a form of our own page, and by no other', async () => {
  const visit = await loggedIn('maker');
  const form = { label: 'laptop', scope: 'read', days: '1' };
  for (const headers of [
    {},
    { origin: other.url },
    { origin: 'null' },
    { origin: retort.url, 'sec-fetch-site': 'same-site' },
  ])
    expect((await visit('/account/tokens', form, headers)).status).toBe(403);
  const [token] = /eyJ[\w.-]+/.exec((await visit('/account/tokens', form)).text);
  expect(await retort.api.as(token).all('/api/v1/tokens')).toMatchObject([
    { label: 'laptop', scope: 'read' },
  ]);
  expect((await visit('/account/keys', { keys: 'x'.repeat(1024 * 1024) })).status).toBe(413);
});

test('wrong passwords are limited', async () => {
  // Twice the limit and one more, in case a new quarter of an hour begins on the way.
  const answers = await Promise.all(
    Array.from({ length: 21 }, () => visitor()('/login', { user: 'nobody', password: 'wrong' })),
  );
  expect(answers.find(({ status }) => status === 429).text).toContain('Too many failed logins');
});

describe('OpenID Connect', () => {
  async function loginAs(sub, visit = visitor()) {
    const login = await visit('/login/oidc?next=/account');
    const consent = await visit(login.url, { prompt: 'login', login: sub, password: 'any' });
    return visit(consent.url, { prompt: 'consent' });
  }

  test('makes a user, and knows them again under another name', async () => {
    expect((await loginAs('1')).url.pathname).toBe('/account');
    expect(await retort.api.get('/api/v1/users/visitor')).toMatchObject({
      email: 'visitor@example.org',
      groups: ['qa'],
    });
    PEOPLE[1] = { ...PEOPLE[1], preferred_username: 'renamed', teams: [] };
    expect((await loginAs('1')).text).toContain('<h1>visitor</h1>');
    expect(await retort.api.get('/api/v1/users/visitor')).toMatchObject({ groups: [] });
  });

  test('refuses a name that is taken, an unverified address, and an answer to another login', async () => {
    expect(await loginAs('2')).toMatchObject({
      status: 409,
      text: expect.stringContaining('belongs to another account'),
    });
    expect(await loginAs('3')).toMatchObject({
      status: 403,
      text: expect.stringContaining('no verified e-mail'),
    });
    const visit = visitor();
    expect((await visit('/login/oidc/callback?code=a&state=b')).status).toBe(401);
    await visit('/login/oidc');
    expect((await visit('/login/oidc/callback?code=a&state=b')).status).toBe(403);
  });
});

describe('the log viewer', () => {
  let count = 0;
  async function view(log_url) {
    const id = `lab:${++count}`;
    await retort.api.post(
      '/api/v1/kcidb',
      kcidb({ tests: [aTest(id, 'lab:b', { log_url, log_excerpt: 'the excerpt' })] }),
    );
    return until('the test', async () => (await retort.api.request('GET', `/tests/${id}/log`)).text());
  }

  test('reads packed and UTF-16 logs from an allowed host', async () => {
    expect(await view(`${allowed.url}/packed.log`)).toContain('>from the allowed host<');
    expect(await view(`${allowed.url}/wide.log`)).toContain('>saved as UTF-16<');
  });

  test("shows the excerpt in place of another host's log, our own API, or a log above the limit", async () => {
    for (const url of [
      `${other.url}/a.log`,
      `${retort.url}/api/v1/users`,
      `${retort.url}/files/../api/v1/users`,
    ])
      expect(await view(url)).toMatch(/not among the allowed hosts.*the excerpt/s);
    expect(await view(`${allowed.url}/huge.log`)).toMatch(/logs of up to 128 MiB.*the excerpt/s);
  });

  test('notices a log that has grown or was replaced, and finds the crash in a large one', async () => {
    const read = async (query = '') =>
      (await retort.api.request('GET', `/view/files/changing.log${query}`)).text();
    for (const body of ['one\n', 'one\ntwo\n', 'six\nten\n', 'a\n']) {
      await retort.api.request('PUT', '/upload/changing.log', { body });
      expect((await read()).match(/(?<=<span>)\w+(?=<\/span><\/div>)/g)).toEqual(body.match(/\w+/g));
    }
    const body = `${'all is well\n'.repeat(30_000)}Kernel panic - not syncing: Out of memory\n`;
    await retort.api.request('PUT', '/upload/changing.log', { body });
    expect(await read()).toContain('part=findings');
    expect(await read('?part=findings')).toContain('line=30001#L30001');
  });
});
