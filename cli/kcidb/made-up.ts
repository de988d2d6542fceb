// Plausible results for development: a few trees, with a regression, a fix, a known issue, an unstable test and a
// measurement that steps. Equal options give equal ids and results; only the times move with the day.
import { createHash } from 'node:crypto';
import { documentOf } from '../../libs/kcidb/document.ts';
import type {
  Build,
  Checkout,
  Incident,
  Issue,
  KcidbDocument,
  Status,
  Test,
} from '../../schemas/kcidb/index.ts';

export interface Plan {
  /** Of each tree, one a day up to today. */
  checkouts: number;
  /** Of each build. */
  tests: number;
  seed: string;
}

const ORIGIN = 'seed';
const [MINUTE_MS, DAY_MS] = [60_000, 24 * 3600_000];
const TREES = [
  ['mainline', 'master'],
  ['next', 'master'],
  ['stable', 'linux-6.12.y'],
] as const;
const TARGETS = [
  { architecture: 'x86_64', compiler: 'gcc-14', platform: 'qemu-x86_64', compatible: undefined },
  { architecture: 'x86_64', compiler: 'clang-19', platform: 'qemu-x86_64', compatible: undefined },
  {
    architecture: 'arm64',
    compiler: 'gcc-14',
    platform: 'bcm2711-rpi-4-b',
    compatible: ['raspberrypi,4-model-b', 'brcm,bcm2711'],
  },
  { architecture: 'riscv', compiler: 'gcc-14', platform: 'qemu-riscv64', compatible: ['riscv-virtio'] },
];
const SUITES = ['kselftest.net', 'kselftest.mm', 'kunit.lib', 'ltp.syscalls', 'xfstests.generic'];
export const DOCUMENTS_PER_CHECKOUT = TREES.length * TARGETS.length;

const crash = (head: string, where: string): string =>
  [
    head,
    'CPU: 1 PID: 412 Comm: kworker/1:2 Not tainted 6.13.0 #1',
    `RIP: 0010:${where}+0x4c/0x1d0`,
    'Call Trace:',
    ` ${where}+0x4c/0x1d0`,
    ' process_one_work+0x1e2/0x3b0',
    ' kthread+0xe8/0x120',
    '---[ end trace 0000000000000000 ]---',
  ]
    .map((line, index) => `[   41.${120_000 + index * 731}] ${line}\n`)
    .join('');

const KNOWN: Issue = {
  id: `${ORIGIN}:ext4-writeback`,
  origin: ORIGIN,
  version: 1,
  report_subject: 'WARNING in ext4_do_writepages',
  report_url: 'https://bugs.example.org/1042',
  comment: 'ext4 warns during writeback when the disk fills; a fix is in review.',
  culprit: { code: true },
  misc: { pattern_object: { tests: [{ status: 'FAIL', log_excerpt: '[\\s\\S]*ext4_do_writepages' }] } },
};

interface Moment {
  tree: string;
  architecture: string;
  /** Checkouts before the newest. */
  age: number;
  /** A number from 0 to 1 that depends on the label alone. */
  chance: (label: string) => number;
}

function failsIf(fails: boolean, log_excerpt: string): Partial<Test> {
  return fails ? { status: 'FAIL', log_excerpt } : { status: 'PASS' };
}

/** The tests with a story, by path. */
const STORIES: Record<string, (moment: Moment) => Partial<Test>> = {
  boot: () => ({ status: 'PASS' }),
  'kselftest.net.tls': ({ tree, age }) =>
    failsIf(
      tree === 'next' && age < 1,
      crash('BUG: KASAN: slab-use-after-free in tls_sw_recvmsg+0x4c/0x1d0', 'tls_sw_recvmsg'),
    ),
  'kselftest.mm.hugetlb': ({ age }) => failsIf(age >= 1 && age < 5, 'not ok 3 hugetlb-madvise # exit=1\n'),
  'ltp.syscalls.futex_wait03': ({ chance }) =>
    failsIf(chance('futex') < 0.3, 'futex_wait03.c:62: TFAIL: timed out\n'),
  'xfstests.generic.475': ({ architecture }) =>
    failsIf(
      architecture === 'arm64',
      crash(
        'WARNING: CPU: 1 PID: 412 at fs/ext4/inode.c:2748 ext4_do_writepages+0x4c/0x1d0',
        'ext4_do_writepages',
      ),
    ),
  'perf.iperf3.throughput': ({ age, chance }) => ({
    status: 'DONE',
    number: {
      value: Math.round((age < 4 ? 8.1e9 : 9.4e9) + chance('iperf') * 2e8),
      unit: 'bit/s',
      prefix: 'metric',
    },
  }),
};

function ordinaryStatus(path: string, { architecture, chance }: Moment): Status {
  if (chance(path) < 0.002) return 'ERROR';
  return (path.length + Number(path.at(-1)) + architecture.length) % 11 === 0 ? 'SKIP' : 'PASS';
}

function testsOf(
  build: Build,
  start: number,
  count: number,
  moment: Moment,
  environment: Test['environment'],
): Test[] {
  const stories = Object.keys(STORIES);
  return Array.from({ length: count }, (_, index) => {
    const path =
      stories[index] ?? `${SUITES[index % SUITES.length] ?? ''}.case_${String(index).padStart(3, '0')}`;
    return {
      id: `${build.id}-${index}`,
      origin: ORIGIN,
      build_id: build.id,
      path,
      environment,
      start_time: new Date(start + index * 100).toISOString(),
      duration: Math.round(moment.chance(`${path} time`) * 3000) / 100,
      ...(STORIES[path]?.(moment) ?? { status: ordinaryStatus(path, moment) }),
    };
  });
}

/** A document for each build, oldest first. A checkout's last one finishes it. */
export function* madeUpDocuments(
  { checkouts, tests: testCount, seed }: Plan,
  now: number,
): Generator<KcidbDocument> {
  const hash = (label: string): string => createHash('sha1').update(`${seed} ${label}`).digest('hex');
  for (let age = checkouts - 1; age >= 0; age--) {
    for (const [tree, branch] of TREES) {
      const start = now - age * DAY_MS - 180 * MINUTE_MS;
      const at = (minutes: number): string => new Date(start + minutes * MINUTE_MS).toISOString();
      const commit = hash(`${tree} ${age}`);
      const checkout: Checkout = {
        id: `${ORIGIN}:${tree}-${commit.slice(0, 12)}`,
        origin: ORIGIN,
        tree_name: tree,
        git_repository_url: `https://git.example.org/linux/${tree}.git`,
        git_repository_branch: branch,
        git_commit_hash: commit,
        git_commit_name: `v6.13-${(checkouts - age) * 37}-g${commit.slice(0, 12)}`,
        patchset_hash: '',
        start_time: at(0),
        valid: true,
      };
      for (const [slot, { architecture, compiler, platform, compatible }] of TARGETS.entries()) {
        const id = `${checkout.id}-${architecture}-${compiler}`;
        const broken = tree === 'next' && architecture === 'riscv' && age % 6 === 2;
        const build: Build = {
          id,
          origin: ORIGIN,
          checkout_id: checkout.id,
          architecture,
          compiler,
          config_name: 'defconfig',
          start_time: at(2),
          duration: 300 + slot * 47,
          status: broken ? 'FAIL' : 'PASS',
          log_excerpt: broken
            ? "mm/vmalloc.c:412:9: error: implicit declaration of function 'flush_tlb_kernel_page'\nmake[3]: *** [scripts/Makefile.build:229: mm/vmalloc.o] Error 1\n"
            : undefined,
        };
        const chance = (label: string): number => parseInt(hash(`${id} ${label}`).slice(0, 8), 16) / 2 ** 32;
        const moment = { tree, architecture, age, chance };
        const tests = testsOf(build, start + 15 * MINUTE_MS, broken ? 0 : testCount, moment, {
          compatible,
          misc: { platform },
        });
        const incidents = tests
          .filter((test) => test.log_excerpt?.includes('ext4_do_writepages'))
          .map(({ id: test_id }): Incident => ({
            id: `${test_id}-known`,
            origin: ORIGIN,
            issue_id: KNOWN.id,
            issue_version: 1,
            test_id,
            present: true,
          }));
        const finish = slot === TARGETS.length - 1 && {
          origin_builds_finish_time: at(12),
          origin_tests_finish_time: at(90),
        };
        yield documentOf({
          checkouts: [{ ...checkout, ...finish }],
          builds: [build],
          tests,
          issues: [KNOWN],
          incidents,
        });
      }
    }
  }
}
