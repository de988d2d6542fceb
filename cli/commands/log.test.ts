import { gzipSync } from 'node:zlib';
import { expect, test } from '@jest/globals';
import { runCommand } from '../../test/support/command.ts';

const parse = (input) => runCommand(['log', 'parse', '--json', '-'], { input });

test('reads a log that is gzipped, in UTF-16 and with CRLF', async () => {
  const { stdout } = await parse(
    gzipSync(Buffer.from('\ufeffboot\r\nkernel BUG at mm/a.c:7!\r\n', 'utf16le')),
  );
  expect(JSON.parse(stdout).findings).toMatchObject([{ kind: 'bug', location: 'mm/a.c:7', line: 2 }]);
});

test('refuses a broken gzip file', async () => {
  expect(await parse(Buffer.from([0x1f, 0x8b, 1, 2]))).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cannot be unpacked'),
  });
});
