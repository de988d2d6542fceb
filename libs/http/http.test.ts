import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Closed, Type } from '../../schemas/types.ts';
import { ADMIN } from '../../schemas/principal.ts';
import { Tokens } from '../auth/index.ts';
import { InputError, Unavailable } from '../errors/index.ts';
import { createLogger } from '../logging/index.ts';
import { Listener } from '../service/listener.ts';
import { ApiClient } from './client.ts';
import { Api } from './index.ts';
import { hostAllowed, Outbound } from './outbound.ts';
import { readCursor } from './paging.ts';

const tokens = new Tokens('s'.repeat(32));
const logged = [];
const asked = [];
let listener, other, url, client;

beforeAll(async () => {
  const api = new Api({
    tokens,
    publicRead: false,
    log: createLogger('error', { write: (line) => logged.push(JSON.parse(line)) }),
  });
  const note = {
    params: Closed({ id: Type.Integer() }),
    query: Closed({ tag: Type.Array(Type.String(), { default: [] }) }),
    body: Closed({ title: Type.String(), size: Type.Integer({ default: 1 }) }),
  };
  api.route(
    { method: 'put', path: '/notes/:id', summary: '', limit: 1024, ...note },
    ({ params, query, body }) => ({ params, query, body }),
  );
  api.route({ method: 'get', path: '/me', summary: '' }, ({ caller }) => caller);
  api.route({ method: 'get', path: '/broken', summary: '' }, () =>
    Promise.reject(new Error('mongodb://u:hunter2@db broke')),
  );
  api.route({ method: 'get', path: '/away', summary: '' }, () =>
    Promise.reject(new Unavailable('The broker is away.')),
  );
  api.router.get('/go', (request, response) => response.redirect(request.query.to ?? '/go'));
  [listener, other] = await Promise.all([0, 0].map((port) => Listener.open('127.0.0.1', port)));
  listener.handler = api.app;
  other.handler = (request, response) => response.end(String(asked.push(request.url)));
  url = `http://127.0.0.1:${listener.port}`;
  client = ApiClient.at(url, await tokens.sign(ADMIN, 60));
});
afterAll(() => Promise.all([listener.close(0), other.close(0)]));

test('a handler gets typed parameters and defaults', async () => {
  expect(
    await client.send('PUT', '/notes/7', {
      query: { tag: 'a' },
      body: Buffer.from('\ufeff{"title": "é"}', 'utf16le'),
    }),
  ).toEqual({
    params: { id: 7 },
    query: { tag: ['a'] },
    body: { title: 'é', size: 1 },
  });
});

test.each([
  [
    'a misspelt field',
    '/notes/1',
    { json: { title: '', sise: 1 } },
    { status: 400, pointer: '/sise', detail: expect.stringContaining('did you mean "size"?') },
  ],
  ['broken JSON', '/notes/1', { body: '{\n"title": "",\n}' }, { status: 400, line: 3 }],
  [
    'JSON 101 levels deep',
    '/notes/1',
    { body: '['.repeat(101) },
    { status: 400, detail: expect.stringContaining('100 levels') },
  ],
  [
    'a word for a number',
    '/notes/x',
    { json: { title: '' } },
    { status: 400, detail: '/id: in the path: must be integer, but is "x"' },
  ],
  ['an operator in the query', '/notes/1?tag[$ne]=1', { json: { title: '' } }, { status: 400 }],
  ['a broken escape', '/notes/%E0', {}, { status: 400 }],
  [
    'a body one byte too large',
    '/notes/1',
    { body: ' '.repeat(1025) },
    { status: 413, detail: 'The body is larger than the limit of 1 KiB.' },
  ],
  [
    'gzip that unpacks too large',
    '/notes/1',
    { body: gzipSync(' '.repeat(1025)), headers: { 'content-encoding': 'gzip' } },
    { status: 413 },
  ],
  [
    'a wrong token',
    '/notes/1',
    { headers: { authorization: 'Bearer wrong' } },
    { status: 401, detail: 'The token is malformed.' },
  ],
  ['an unknown path', '/nonesuch', {}, { status: 404 }],
])('%s gets a problem document', async (_, path, options, problem) => {
  const response = await client.fetch('PUT', path, options);
  expect([response.status, response.headers.get('content-type')]).toEqual([
    problem.status,
    'application/problem+json; charset=utf-8',
  ]);
  expect(await response.json()).toMatchObject(problem);
});

test('closed reading needs a token, and a reader cannot write', async () => {
  await expect(client.as(undefined).get('/me')).rejects.toMatchObject({ status: 401 });
  const reader = client.as(await tokens.sign({ ...ADMIN, scopes: ['read'] }, 60));
  expect(await reader.get('/me')).toMatchObject({ user: 'admin' });
  await expect(reader.put('/notes/1', { title: '' })).rejects.toThrow('lacks the scope "write"');
});

test('a fault of ours is logged under its correlation id, without secrets, and not told', async () => {
  const { detail } = await (
    await client.fetch('GET', '/broken', { headers: { 'x-correlation-id': 'abc' } })
  ).json();
  expect(detail).toBe('Something went wrong on our side; the log has it under abc.');
  expect(logged).toMatchObject([{ correlationId: 'abc', err: { message: 'mongodb://u:***@db broke' } }]);
  expect(JSON.stringify(logged)).not.toContain('hunter2');
});

test("a service's outage is an outage for its caller", () =>
  expect(client.get('/away')).rejects.toThrow(Unavailable));

test('a cursor cannot carry an operator', () => {
  expect(() => readCursor(Buffer.from('[{"$ne": 1}]').toString('base64url'))).toThrow(InputError);
});

describe('outgoing requests', () => {
  test.each([
    ['https://logs.example.org/a', 'LOGS.example.org', true],
    ['https://logs.example.org/a', '*.example.org', true],
    ['https://logs.example.org/a', 'logs.example.org:443', true],
    ['https://logs.example.org:8443/a', 'logs.example.org:443', false],
    ['https://badexample.org/a', '*.example.org', false],
    ['https://example.org@other.example/a', 'example.org', false],
  ])('%s with the entry %s: %s', (address, entry, allowed) =>
    expect(hostAllowed(new URL(address), [entry])).toBe(allowed),
  );

  test('a redirect cannot lead to a host that is not allowed, or go on for ever', async () => {
    const [here, there] = [listener, other].map(({ port }) => `127.0.0.1:${port}`);
    await expect(new Outbound([here]).fetch(`${url}/go?to=http://${there}/a`)).rejects.toThrow(
      `${there} is not among the allowed hosts`,
    );
    await expect(new Outbound([here]).fetch(`${url}/go`)).rejects.toThrow('redirects more than 5 times');
    await new Outbound([here, there]).fetch(`${url}/go?to=http://${there}/b`);
    expect(asked).toEqual(['/b']);
  });

  test("Retort's own URLs are read from within, and no look-alike is", async () => {
    const outbound = new Outbound([], { publicUrl: 'https://retort.example.org/ci', reader: client });
    expect((await outbound.fetch('https://retort.example.org/ci/me')).status).toBe(200);
    for (const address of [
      'https://retort.example.org/ci/../me',
      'https://retort.example.org/cix',
      'file:///dev/null',
    ]) {
      expect(() => outbound.check(address)).toThrow(InputError);
    }
  });
});
