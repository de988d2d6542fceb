import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, expect, test } from '@jest/globals';
import { runCommand } from '../../test/support/command.ts';

const cwd = mkdtempSync(join(tmpdir(), 'retort-match-'));
afterAll(() => rmSync(cwd, { recursive: true }));

const match = (document, ...flags) =>
  runCommand(['match', ...flags], { cwd, input: JSON.stringify(document) });
const issue = (id, version, build) => ({
  id,
  version,
  misc: { pattern_object: build && { builds: [build] } },
});

test('stored patterns keep their highest versions, and an issue without one removes its own', async () => {
  const gcc = { compiler: 'gcc.*' };
  await match({ issues: [issue('ci:kept', 2, gcc), issue('ci:gone', 1, gcc)] }, '--update-patterns');
  const update = await match(
    {
      issues: [
        issue('ci:kept', 1, { compiler: 'clang' }),
        issue('ci:gone', 2),
        issue('ci:bad', 1, { compiler: '(' }),
      ],
    },
    '--update-patterns',
  );
  expect(update).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('ci:bad, /misc/pattern_object/builds/0/compiler'),
  });
  expect(await match({ builds: [{ compiler: 'gcc-10' }] })).toEqual({
    code: 0,
    stdout: 'Matched issue ID: ci:kept Version: 2\n',
    stderr: '',
  });
});

test("incidents have upstream's ids, and a gzipped log is searched", async () => {
  const server = createServer((_, response) => response.end(gzipSync('CC a.o\nld: lost\n'))).listen(
    0,
    '127.0.0.1',
  );
  await once(server, 'listening');
  const builds = [{ id: 'ci:b', valid: false, log_url: `http://127.0.0.1:${server.address().port}/log.gz` }];
  const issues = [issue('ci:i', 3, { valid: false, log_regex: 'ld: \\w+' })];
  const { stdout } = await match({ builds, issues }, '--ignore-db', '--generate-incidents');
  server.close();
  const id = `maestro:${createHash('sha256').update('ci:i3ci:b').digest('hex')}`;
  expect(JSON.parse(stdout)).toEqual({
    version: { major: 4, minor: 3 },
    incidents: [
      { id, origin: 'maestro', issue_id: 'ci:i', issue_version: 3, present: true, build_id: 'ci:b' },
    ],
  });
});

test("a serial console's line ends do not hide the end of a line", async () => {
  const issues = [{ id: 'ci:lost', version: 1, misc: { match: { log: '^lost$' } } }];
  const tests = [{ id: 'ci:t', status: 'FAIL', log_excerpt: 'ok\r\nlost\r\n' }];
  expect((await match({ issues, tests }, '--ignore-db')).stdout).toBe(
    'Matched issue ID: ci:lost Version: 1\n',
  );
});
