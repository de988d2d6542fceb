import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import { packageFile } from '../paths/index.ts';
import { toolchain } from './build-spec.ts';
import { chooseTests } from './selection.ts';
import { recipesOf, testJob } from './test-job.ts';
import { loadTree } from './tree.ts';

const folder = mkdtempSync(join(tmpdir(), 'retort-tree-'));
afterAll(() => rmSync(folder, { recursive: true }));
const tree = await loadTree(packageFile('examples/trees/networking.yaml'));
const subject = {
  arch: 'x86_64',
  release: '7.0',
  whiteboard: 'a <b> & c',
  kernel: { url: 'http://example.org/k', package: 'http://example.org/p?a&b' },
};

function load(yaml, template) {
  writeFileSync(join(folder, 'job.xml'), template ?? '');
  writeFileSync(join(folder, 't.yaml'), `repo: linux\nbuilds: {x: {arch: x86_64}}\n${yaml}`);
  return loadTree(join(folder, 't.yaml'));
}

test.each([
  [{ files: ['fs/net/x.c'] }, ['loopback']],
  [{ files: ['net/tls/a.c'] }, ['loopback', 'selftests']],
  [{ files: ['net/core/dev.c'] }, ['loopback', 'selftests', 'throughput']],
  [{ files: ['net/core/dev.c'], build: 'aarch64-clang' }, ['loopback', 'selftests']],
  [{}, ['loopback', 'selftests']],
  [{ files: ['fs/x.c'], asked: ['throughput'] }, ['throughput']],
])('tests are chosen for %j', (occasion, names) => {
  const choices = chooseTests(tree.tests, { build: 'x86_64', ...occasion });
  expect(choices.filter(({ chosen }) => chosen).map(({ name }) => name)).toEqual(['boot', ...names]);
});

test('each choice has its reason', () => {
  expect(
    chooseTests(tree.tests, { build: 'x86_64', files: ['net/tls/a.c', 'net/tls/b.c'] }).map(
      ({ reason }) => reason,
    ),
  ).toEqual([
    'it always runs',
    'it always runs',
    'the patches touch net/tls/a.c and 1 more of its sources',
    'no touched file matches net/(core|ipv4|ipv6)/.*',
  ]);
});

test('tests share a machine unless they need another, and each machine gets the kernel in both forms', () => {
  const recipes = recipesOf(testJob(tree, subject, { chosen: Object.keys(tree.tests) }));
  expect(recipes.map(({ tasks }) => tasks.map(({ path }) => path))).toEqual([
    ['boot', 'boot.package', 'loopback', 'selftests'],
    ['boot', 'boot.package', 'throughput'],
  ]);
  for (const { kernel, hostRequires, distroRequires } of recipes) {
    expect(kernel).toEqual(subject.kernel);
    expect([hostRequires.of.at(-1), distroRequires.of.at(-1)]).toMatchObject([
      { field: 'system.arch', value: 'x86_64' },
      { field: 'arch', value: 'x86_64' },
    ]);
  }
});

test('a kernel without a network says so beside the options of its tree', async () => {
  const plan = await load('recipe: {kernel: {cmdline: quiet}}');
  const [{ kernel }] = recipesOf(testJob(plan, { ...subject, offline: true }, { chosen: [] }));
  expect(kernel.cmdline).toBe('quiet retort_offline=1');
});

describe('a job template', () => {
  const set = (task) =>
    `<recipeSet><recipe><distroRequires/><hostRequires>##HOSTNAMETAG##</hostRequires>${task}</recipe></recipeSet>`;
  const install = '<task name="/install"><params><param name="URL" value="##KPKG_URL##"/></params></task>';

  test('gets its values as text, and installs the kernel itself', async () => {
    const plan = await load(
      'jobTemplate: job.xml',
      `<job><whiteboard>##UID## ##KVER##</whiteboard>${set(install)}${set(`${install}<task name="/fs/xfs tests"/>`)}</job>`,
    );
    const job = testJob(plan, subject, { chosen: [], paths: ['fs.xfs_tests.generic-1'] });
    expect(job.whiteboard).toBe('a <b> & c 7.0');
    expect(recipesOf(job)).toMatchObject([
      { tasks: [{ params: [{ value: subject.kernel.package }] }, { path: 'fs.xfs_tests' }] },
    ]);
    expect(recipesOf(job)[0].kernel).toBeUndefined();
  });

  test('that does not, gets the kernel from the lab', async () => {
    const plan = await load('jobTemplate: job.xml', `<job>${set('<task name="/a"/>')}</job>`);
    expect(recipesOf(testJob(plan, subject, { chosen: [] }))[0].kernel).toEqual(subject.kernel);
  });
});

test.each([
  ['wacth: [main]', /t\.yaml, line 3, .*did you mean "watch"/],
  ['tests:\n  a: {task: /a, sources: ["(?=x)"]}', /line 4, \/tests\/a\/sources\/0/],
  ['tests:\n  a: {task: /a, builds: [y]}', /line 4.*there is no build "y"/],
  ['tests:\n  boot: {task: /a}', /line 4.*built in/],
  ['tests:\n  a: {task: {run: x, maxTime: soon}}', /line 4, \/tests\/a: .*soon/],
  ['recipe: {hostRequires: {memroy: 1}}', /line 3, \/recipe: .*memroy/],
  ['jobTemplate: none.xml', /none\.xml: there is no such file/],
  ['jobTemplate: job.xml', /job\.xml, line 2: unknown placeholder ##KPKG_URI##; did you mean "KPKG_URL"/],
])('a tree with %j is refused', async (yaml, message) => {
  await expect(load(yaml, '<job>\n##KPKG_URI##</job>')).rejects.toThrow(message);
});

test.each([
  ['x86_64', 'gcc', ['ARCH=x86_64', 'CC=ccache gcc']],
  ['i386', 'gcc-12', ['ARCH=i386', 'CC=ccache gcc-12']],
  ['aarch64', 'gcc', ['ARCH=arm64', 'CROSS_COMPILE=aarch64-linux-gnu-', 'CC=ccache aarch64-linux-gnu-gcc']],
  ['s390x', 'clang', ['ARCH=s390', 'LLVM=1', 'CC=ccache clang']],
  ['ppc64le', 'clang-18', ['ARCH=powerpc', 'LLVM=-18', 'CC=ccache clang-18']],
])('the toolchain for %s with %s', (arch, compiler, variables) => {
  expect(toolchain({ arch, compiler }, { ccache: true, host: 'x64' }).variables).toEqual([
    ...variables,
    'LOCALVERSION=-retort',
  ]);
});
