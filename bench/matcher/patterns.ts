// The parts that need no server. They count CPU time, which other work on the machine disturbs least.
import { isFailure } from '../../libs/kcidb/status.ts';
import {
  compilePattern,
  judge,
  LogIndex,
  PatternIndex,
  Regex,
  type Subject,
} from '../../libs/patterns/index.ts';
import { median } from '../support/kcidb-load.ts';
import { generateWithIssues, inTens, report } from './data.ts';

const FEW_ISSUES = 100;
const LOG_PATTERNS = 1000;
/** The plain loop is too slow to run on everything. */
const LOOPED_RESULTS = 100;

function cpuMs(work: () => unknown): number {
  const before = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

/** The median time of each work. They take turns, after some turns to warm up. */
function race(turns: number, works: (() => unknown)[]): number[] {
  const times = Array.from({ length: turns + 2 }, () => works.map(cpuMs)).slice(2);
  return works.map((_, index) => median(times.map((turn) => turn[index] ?? NaN)));
}

export async function resultCost(tests: number, issueCount: number): Promise<void> {
  const { builds, issues } = await generateWithIssues({ ...inTens(tests), issues: issueCount });
  const owners = (issues?.issues ?? []).map((issue) => ({ pattern: compilePattern(issue.misc) }));
  const failures = builds.flatMap((document): Subject[] => {
    const [checkout, build] = [document.checkouts?.[0], document.builds?.[0]];
    const failed = (document.tests ?? []).filter(({ status }) => isFailure(status));
    return [
      ...(isFailure(build?.status) ? [{ checkout, build }] : []),
      ...failed.map((test) => ({ checkout, build, test })),
    ];
  });
  const [few, many] = [new PatternIndex(owners.slice(0, FEW_ISSUES)), new PatternIndex(owners)];
  const indexed = (index: typeof few, subjects: Subject[]): number =>
    subjects.reduce((sum, subject) => sum + index.match(subject).size, 0);
  const sample = failures.slice(0, LOOPED_RESULTS);
  const looped = (): number =>
    sample.flatMap((subject) => owners.filter(({ pattern }) => judge(pattern, subject).fits)).length;
  if (looped() !== indexed(many, sample)) throw new Error('The index and the plain loop disagree.');

  const [withFew = NaN, withMany = NaN] = race(21, [
    () => indexed(few, failures),
    () => indexed(many, failures),
  ]).map((ms) => (1000 * ms) / failures.length);
  const loop = (1000 * (race(3, [looped])[0] ?? NaN)) / sample.length;
  console.log(`Matching one failure, with the lines that matched; ${failures.length} failures`);
  report(withFew, 'µs', `${FEW_ISSUES} issues, ${indexed(few, failures)} matches`);
  report(withMany, 'µs', `${owners.length} issues, ${indexed(many, failures)} matches`);
  report(loop, 'µs', `${owners.length} issues, a plain loop over the same compiled patterns`);
  console.log(`  many to few ${(withMany / withFew).toFixed(2)}; the target is at most 1.5`);
  console.log(`  index to loop 1/${Math.round(loop / withMany)}; the target is at most 1/100`);
}

/** Plain text, wildcards, alternatives, any case, and more than one line. */
const SHAPES: ((name: string) => string)[] = [
  (name) => String.raw`BUG: KASAN: [\w-]+ in ${name}\+0x[0-9a-f]+`,
  (name) => `stack is corrupted in: ${name}`,
  (name) => String.raw`WARNING: CPU: \d+ PID: \d+ at \S+ ${name}\+`,
  (name) => `(?i)(rip|pc) ?: .*${name}`,
  (name) => String.raw`Call Trace:\n.* ${name}\+`,
];

export async function logScan(megabytes: number): Promise<void> {
  const { builds, issues } = await generateWithIssues({ ...inTens(5000), issues: 2 * LOG_PATTERNS });
  const excerpts = builds.flatMap(({ tests = [] }) => tests.flatMap(({ log_excerpt }) => log_excerpt ?? []));
  // Twenty different crashes, far apart, among the messages of a kernel at work.
  const noise = excerpts.join('').replace(/^.*(\d+_[a-z]+\+|BUG|Call Trace).*\n/gm, '');
  const stretch = noise.repeat(Math.ceil((megabytes * 1e6) / noise.length)).slice(0, (megabytes * 1e6) / 20);
  const log = Buffer.from(
    excerpts
      .slice(0, 20)
      .map((crash) => `${stretch}\n${crash}`)
      .join(''),
  ).toString();
  const names = (issues?.issues ?? []).flatMap(
    ({ report_subject = '' }) => /[a-z]+\d+_[a-z]+/.exec(report_subject)?.[0] ?? [],
  );
  const regexes = names
    .slice(0, LOG_PATTERNS)
    .map((name, index) => new Regex(SHAPES[index % SHAPES.length]?.(name) ?? name, 'search'));
  const [one, all] = [new LogIndex(regexes.slice(0, 1)), new LogIndex(regexes)];

  const [withOne = NaN, withAll = NaN] = race(5, [() => one.search(log), () => all.search(log)]);
  console.log(`Searching a log of ${(log.length / 1e6).toFixed(1)} MB`);
  report(withOne, 'ms', 'one pattern');
  report(withAll, 'ms', `${regexes.length} patterns, of which ${all.search(log).size} match`);
  console.log(`  ratio ${(withAll / withOne).toFixed(2)}; the target is at most 5`);
}
