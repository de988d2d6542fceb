// Real Linux through the real `retort up`: built in the sandbox, booted in QEMU, judged by KUnit.
import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import { runCommand } from './support/command.ts';
import { Linux } from './support/linux.ts';
import { mailsIn } from './support/mail-folder.ts';
import { until } from './support/until.ts';
import { startUp } from './support/up.ts';

// The first run builds a kernel from nothing.
jest.setTimeout(60 * 60_000);

const EXAMPLE = 'lib/kunit/kunit-example-test.c';
const BREAKAGE = [EXAMPLE, 'KUNIT_EXPECT_EQ(test, 1 + 1, 2);', 'KUNIT_EXPECT_EQ(test, 1 + 1, 3);'];
const comment = (text) => [
  'lib/sort.c',
  '#include <linux/types.h>',
  `/* ${text} */\n#include <linux/types.h>`,
];

let linux, up;
beforeAll(async () => {
  linux = new Linux();
  up = await startUp({
    env: { RETORT_TREES_DIR: linux.treesDir, RETORT_QEMU_SYSTEMS: '1', RETORT_QEMU_ACCELERATOR: 'tcg' },
  });
});
afterAll(async () => {
  await up.stop();
  linux.remove();
});

const mailWhere = (holds) => until('the mail', async () => (await mailsIn(up.dataDir)).find(holds));

/** Submits a patch, and returns the exit status, the pipeline, and the reply to the patch's mail. */
async function tested(subject, replacement) {
  const input = linux.patch(subject, replacement);
  const { code, stdout } = await runCommand(
    ['pipeline', 'submit', '--tree', 'tiny', '--patch', '-', '--wait', '--json'],
    { at: up, input },
  );
  const [, messageId] = /^Message-Id: (.*)/im.exec(input);
  return {
    code,
    pipeline: JSON.parse(stdout),
    reply: await mailWhere(({ inReplyTo }) => inReplyTo === messageId),
  };
}

test('a harmless patch passes', async () => {
  const { code, pipeline } = await tested('lib/sort: add a comment', comment('Harmless.'));
  expect(pipeline).toMatchObject({ result: 'pass', failures: [] });
  expect(code).toBe(0);
  const tests = await up.api.all('/api/v1/tests', { build_id: pipeline.builds[0].buildId });
  expect(tests).toContainEqual(
    expect.objectContaining({ path: 'kunit.example.example_simple_test', status: 'PASS' }),
  );
});

test('a patch that breaks a KUnit test is named as the cause', async () => {
  const { code, pipeline, reply } = await tested('kunit: expect more of one and one', BREAKAGE);
  expect(pipeline.failures).toMatchObject([
    {
      path: 'kunit.example.example_simple_test',
      cause: 'patch',
      excerpt: expect.stringContaining('Expected 1 + 1 == 3'),
    },
  ]);
  expect(code).toBe(1);
  expect(reply.text).toContain('The patch breaks kunit.example.example_simple_test');
  expect(reply.text).toContain('Expected 1 + 1 == 3');
});

test('a patch that does not compile is reported with its error', async () => {
  const { pipeline, reply } = await tested('lib/sort: use a helper', [
    'lib/sort.c',
    'unsigned char lsbits = ',
    'unsigned char lsbits = helper + ',
  ]);
  expect(pipeline).toMatchObject({ result: 'fail', failures: [{ cause: 'patch' }] });
  expect(reply.text).toMatch(/lib\/sort\.c:\d+:\d+: error: 'helper' undeclared/);
});

test('one bad commit among sixteen is found', async () => {
  const commits = ['base'];
  for (let count = 1; count <= 16; count++) {
    commits.push(
      linux.commit(commits.at(-1), `Change ${count}`, count === 11 ? BREAKAGE : comment(`Change ${count}.`)),
    );
  }
  linux.git(['update-ref', 'refs/heads/sixteen', commits[16]]);
  const args = [
    '--tree',
    'tiny',
    '--good',
    'base',
    '--bad',
    'sixteen',
    '--test',
    'kunit.example.example_simple_test',
  ];
  const { stdout } = await runCommand(['bisect', ...args, '--wait', '--json'], { at: up });
  expect(JSON.parse(stdout)).toMatchObject({
    result: 'found',
    culprit: { hash: commits[11], subject: 'Change 11' },
  });
  await mailWhere(({ text }) => text.includes(`${commits[11].slice(0, 12)} ("Change 11")`));
});
