import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { SignJWT } from 'jose';
import { runCommand } from '../../../test/support/command.ts';
import { TestRetort } from '../../../test/support/retort.ts';

const PASSWORD = 'correct horse battery';
const OLD_SECRET = 'the key of the year before, 32 characters or more';
let retort: TestRetort;
beforeAll(async () => void (retort = await TestRetort.start([], { previousTokenSecret: OLD_SECRET })));
afterAll(() => retort.stop());

async function newUser(name, profile = {}, request = {}) {
  await retort.api.patch(`/api/v1/users/${name}`, {
    email: `${name}@example.org`,
    password: PASSWORD,
    ...profile,
  });
  const made = await retort.api.post('/api/v1/tokens', { label: 'test', user: name, ...request });
  return { id: made.id, api: retort.api.as(made.token) };
}

test('the commands add a user, make a token and revoke it', async () => {
  const set = [
    'user',
    'set',
    'tester',
    '--email',
    'tester@example.org',
    '--groups',
    'qa',
    '--password-file',
    '-',
  ];
  expect((await runCommand(set, { at: retort, input: PASSWORD })).stdout).toMatch(
    /tester +tester@example.org +qa/,
  );
  const token = (
    await runCommand(['token', 'make', 'laptop', '--user', 'tester'], { at: retort })
  ).stdout.trim();
  const [{ id }] = await retort.api.as(token).all('/api/v1/tokens');
  expect(await retort.api.as(token).get('/api/v1/groups/qa')).toEqual({ name: 'qa', members: ['tester'] });

  await runCommand(['token', 'revoke', id], { at: retort });
  await expect(retort.api.as(token).get('/api/v1/users')).rejects.toThrow('The token has been revoked.');
});

test("a token follows its user's rights", async () => {
  const { api } = await newUser('operator', { groups: ['admin'] }, { scope: 'admin' });
  expect(await api.all('/api/v1/operations/dead-letters')).toEqual([]);
  await retort.api.patch('/api/v1/users/operator', { groups: [] });
  await expect(api.get('/api/v1/operations/dead-letters')).rejects.toMatchObject({ status: 403 });
  await retort.api.patch('/api/v1/users/operator', { disabled: true });
  await expect(api.get('/api/v1/users')).rejects.toThrow('The account operator is disabled.');
});

test('users cannot raise their own rights', async () => {
  const { api } = await newUser('modest', { origins: ['one', 'two'] }, { origins: ['one'] });
  const refused = { status: 403 };
  await expect(api.patch('/api/v1/users/modest', { groups: ['admin'] })).rejects.toMatchObject(refused);
  await expect(api.patch('/api/v1/users/admin', { sshKeys: [] })).rejects.toMatchObject(refused);
  await expect(api.post('/api/v1/tokens', { label: 'x', scope: 'admin' })).rejects.toMatchObject(refused);
  await expect(api.post('/api/v1/tokens', { label: 'x', origins: ['two'] })).rejects.toMatchObject(refused);
  await expect(api.post('/api/v1/tokens', { label: 'x', user: 'admin' })).rejects.toMatchObject(refused);
  expect(await api.post('/api/v1/tokens', { label: 'x' })).toMatchObject({ origins: ['one'] });
});

test('revoking a token also revokes those that it made for its user', async () => {
  const { id, api } = await newUser('leaked');
  const child = api.as((await api.post('/api/v1/tokens', { label: 'child' })).token);
  const grandchild = api.as((await child.post('/api/v1/tokens', { label: 'grandchild' })).token);
  await retort.api.delete(`/api/v1/tokens/${id}`);
  await expect(grandchild.get('/api/v1/users')).rejects.toThrow('The token has been revoked.');
});

test('no answer holds a password or its hash', async () => {
  await newUser('quiet');
  expect(JSON.stringify(await retort.api.all('/api/v1/users'))).not.toMatch(/scrypt|horse/);
  const refusal = await retort.api.fetch('PATCH', '/api/v1/users/quiet', { json: { password: 'hunter2' } });
  expect(await refusal.text()).toMatch(/^(?!.*hunter2).*fewer than 8/);
});

test('guessing a password is stopped, also in parallel', async () => {
  const { api } = await newUser('guessed');
  const change = (currentPassword) =>
    api.fetch('PATCH', '/api/v1/users/guessed', { json: { password: PASSWORD, currentPassword } });
  expect((await change(PASSWORD)).status).toBe(200);
  // Twice the limit and one more, in case a new quarter of an hour begins on the way.
  const statuses = (await Promise.all(Array.from({ length: 21 }, () => change('wrong')))).map(
    ({ status }) => status,
  );
  expect(new Set(statuses)).toEqual(new Set([401, 429]));
});

test.each([
  ['the previous key', OLD_SECRET, '1h', undefined],
  ['another key', 'x'.repeat(32), '1h', 'was not signed by this instance'],
  ['the previous key, expired', OLD_SECRET, '-1h', 'has expired'],
])("kcidb-ng's form of token, signed with %s", async (_, key, life, refusal) => {
  const token = await new SignJWT({ origin: 'lab' })
    .setProtectedHeader({ alg: 'HS256' })
    .setExpirationTime(life)
    .sign(Buffer.from(key));
  const answer = await (await retort.api.as(token).fetch('GET', '/api/v1/tokens')).json();
  expect(answer).toMatchObject(refusal ? { status: 401, detail: `The token ${refusal}.` } : { items: [] });
});
