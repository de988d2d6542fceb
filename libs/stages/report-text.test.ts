import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { BuildLog, MAX_LOG_BYTES } from './build-log.ts';
import { literal, MAX_INCLUDES, renderReport } from './report-text.ts';

const folder = mkdtempSync(join(tmpdir(), 'retort-report-'));
afterAll(() => rmSync(folder, { recursive: true }));
const root = join(folder, 'root');
mkdirSync(join(root, 'x86_64'), { recursive: true });
for (const [name, text] of Object.entries({
  'x86_64/build.report': 'See {build.log.gz} for details.\n',
  'x86_64/build.log.gz': '',
  'build.log.gz': '',
  'loop.report': '\n<a:loop.report>',
  'empty.report': '',
  '../secret': '',
})) {
  writeFileSync(join(root, name), text);
}
const render = (text) => renderReport(text, root, ({ name }) => `the attached ${name}`);

test('an included report lends its name to its files', async () => {
  expect(await render('x86_64 build failed:\n<x86_64:x86_64/build.report>\n')).toEqual({
    text: 'x86_64 build failed:\nSee the attached x86_64_build.log.gz for details.\n',
    attachments: [{ name: 'x86_64_build.log.gz', path: 'x86_64/build.log.gz' }],
  });
});

test('two files never share a name, and one file is attached once', async () => {
  const { attachments } = await render('{build.log.gz} <:x86_64/build.report> {./build.log.gz}');
  expect(attachments.map(({ name }) => name)).toEqual(['build.log.gz', '2_build.log.gz']);
});

test('any text survives as a literal', async () => {
  const awkward = fc.string({ unit: fc.constantFrom(...'\\{}<>:a\n😀') });
  await fc.assert(
    fc.asyncProperty(awkward, async (text) => (await render(literal(text))).text === text),
    { seed: 5 },
  );
});

test.each([
  ['\n\n{nothing}', 'line 3: {nothing} names no file'],
  ['{../secret}', 'leads out of the input folder'],
  ['<:loop.report>', 'loop.report, line 2: <a:loop.report> includes a report in itself'],
  ['<:empty.report>'.repeat(MAX_INCLUDES + 1), 'more than the 1000 reports'],
])('a bad reference is refused, case %#', async (text, message) => {
  await expect(render(text)).rejects.toThrow(message);
});

test('an endless build log keeps its start and its end', () => {
  const log = new BuildLog(join(folder, 'log'), () => undefined);
  log.write('start\n');
  const chunk = Buffer.alloc(2 ** 16, 'x');
  for (let size = 0; size < MAX_LOG_BYTES * 1.1; size += chunk.length) log.write(chunk);
  log.write('end\n');
  log.close();
  const kept = readFileSync(join(folder, 'log'));
  expect(kept.length).toBeLessThan(MAX_LOG_BYTES * 1.02);
  expect(`${kept.subarray(0, 6)}${kept.subarray(-4)}`).toBe('start\nend\n');
});
