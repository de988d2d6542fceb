// The first lines of the kernel's reports. The first entry that fits a line wins.
import type { Kind } from './finding.ts';

export interface Header {
  kind: Kind;
  /** The groups `what`, `file` (with its line) and `fn` are used where present. */
  pattern: RegExp;
  /** The title, with `$` for `what`. */
  title: string;
  /** Stands for the title in the signature, where architectures word one fault differently. */
  essence?: string;
  /** The line by which the kernel dies of a fault that it may have announced already. */
  dies?: true;
  /** The stack says nothing about the cause. */
  stackless?: true;
}

const FILE = String.raw`(?<file>[^\s:]+:\d+(?::\d+)?)`;
const FN = String.raw`(?<fn>\.?[A-Za-z_][\w.]*)`;
const line = (source: TemplateStringsArray, ...parts: string[]): RegExp =>
  new RegExp(`^${String.raw(source, ...parts)}`);

const LOCKDEP = [
  'possible (?:circular|recursive) locking(?: dependency)? detected',
  'possible irq lock inversion dependency detected',
  String.raw`\w+-safe -> \w+-unsafe lock order detected`,
  'inconsistent lock state',
  'suspicious RCU usage',
  'bad (?:unlock balance|contention) detected',
  'held lock freed',
  'lock held when returning to user space',
  'still has locks held',
  'Nested lock was not taken',
  'Invalid wait context',
  'trying to register non-static key',
].join('|');

const X86_TRAPS =
  'general protection fault|divide[ _]error|invalid opcode|stack segment|double fault|int3|alignment check';

export const HEADERS: readonly Header[] = [
  {
    kind: 'panic',
    pattern: /Kernel panic - not syncing: ?(?<what>.*)/,
    title: 'Kernel panic - not syncing: $',
    stackless: true,
  },

  { kind: 'kasan', pattern: line`BUG: KASAN: (?<what>.+?)(?: in ${FN}| on address|$)`, title: 'KASAN: $' },
  { kind: 'sanitizer', pattern: line`BUG: (?<what>K(?:MSAN|CSAN|FENCE): .+?)(?: in ${FN}|$)`, title: '$' },
  { kind: 'ubsan', pattern: line`UBSAN: (?<what>.+?) in ${FILE}`, title: 'UBSAN: $' },

  {
    kind: 'soft-lockup',
    pattern: /^(?:(?:NMI )?watchdog: )?BUG: soft lockup - CPU/,
    title: 'BUG: soft lockup',
  },
  {
    kind: 'hard-lockup',
    pattern: /^(?:NMI )?watchdog: .*(?:detected hard LOCKUP|Hard LOCKUP)/,
    title: 'hard lockup',
  },
  {
    kind: 'rcu-stall',
    pattern: /^(?:rcu: )?INFO: rcu_\w+ (?:self-)?detected (?:expedited )?stalls? on/,
    title: 'RCU stall',
  },
  {
    kind: 'hung-task',
    pattern: /^INFO: task .+ (?:blocked(?: in I\/O wait)?|can't die) for more than \d+ seconds/,
    title: 'hung task',
  },
  {
    kind: 'lockdep',
    pattern: line`(?:\[ )?(?:WARNING|INFO|BUG|ERR): (?:\S+ )??(?<what>${LOCKDEP})`,
    title: '$',
  },

  { kind: 'warning', pattern: line`WARNING: (?:CPU: \d+ PID: \d+ )?at ${FILE}(?: ${FN})?`, title: 'WARNING' },
  { kind: 'warning', pattern: line`WARNING: (?:\[.*\] )?${FILE} at (?:${FN}|0x)`, title: 'WARNING' },
  { kind: 'warning', pattern: line`WARNING: CPU: \d+ PID: \d+ at (?:${FN}\+0x)?`, title: 'WARNING' },
  { kind: 'warning', pattern: line`Badness at ${FILE}`, title: 'WARNING' },

  {
    kind: 'oops',
    pattern: /^(?:BUG: )?(?:[Uu]nable to handle )?[Kk]ernel NULL pointer dereference/,
    title: 'kernel NULL pointer dereference',
  },
  {
    kind: 'oops',
    pattern:
      /^(?:BUG: )?[Uu]nable to handle (?<what>page fault|kernel (?:paging request|pointer dereference|data access|instruction fetch|(?:access to|read from|write to|execute from) [\w-]+ memory))/,
    title: 'unable to handle $',
    essence: 'page fault',
  },
  { kind: 'oops', pattern: /^Unhandled fault: (?<what>[a-z -]+) \(0x/, title: 'unhandled fault: $' },
  {
    kind: 'oops',
    pattern: /^(?:PANIC: double fault|BUG: (?:\w+ )?stack guard page was hit)/,
    title: 'kernel stack overflow',
  },
  {
    kind: 'oops',
    pattern: line`.*?(?<what>${X86_TRAPS})(?:,? .*)?: [0-9a-f]{4} \[#\d+\]`,
    title: '$',
    dies: true,
  },
  {
    kind: 'oops',
    pattern: /^Internal error: (?<what>.+?)(?::? [0-9a-f]+)? \[#\d+\]/,
    title: 'Internal error: $',
    dies: true,
  },
  { kind: 'oops', pattern: /^Oops: (?<what>[A-Z][\w ]+), sig: \d+/, title: 'Oops: $', dies: true },
  { kind: 'oops', pattern: /^Oops(?:: [0-9a-f]{4}\b| ?\[#\d+\])/, title: 'Oops', dies: true },
  { kind: 'oops', pattern: /^Oops - (?<what>[a-zA-Z ]*[a-zA-Z])/, title: 'Oops - $', dies: true },
  { kind: 'oops', pattern: /^(?<what>[\w -]+): [0-9a-f]{4} ilc:\d \[#\d+\]/, title: '$', dies: true },

  { kind: 'bug', pattern: line`[Kk]ernel BUG at ${FILE}!`, title: 'kernel BUG' },
  { kind: 'bug', pattern: /^[Kk]ernel BUG at \S+ \[verbose debug info unavailable\]/, title: 'kernel BUG' },
  // The file of these is that of the check, and what follows the words is the task's name or an address.
  {
    kind: 'bug',
    pattern: /^BUG: (?<what>sleeping function called from invalid context|scheduling while atomic)/,
    title: 'BUG: $',
  },
  {
    kind: 'bug',
    pattern:
      /^BUG: (?<what>using \w+\(\) in preemptible|Bad page \w+|Bad rss-counter state|Dentry(?= )|workqueue (?:lockup|leaked \w+))/,
    title: 'BUG: $',
  },
  {
    kind: 'bug',
    pattern: /^BUG [\w-]+ \((?:Not tainted|Tainted: .*)\): (?<what>[A-Za-z ]+)/,
    title: 'slab corruption: $',
  },
  { kind: 'bug', pattern: /^BUG: (?<what>[A-Za-z].*?)(?: on CPU#|[:,] | at |$)/, title: 'BUG: $' },
];

/** Every header has one of these, and few other lines do. */
export const HEADER_WORDS =
  /BUG|WARNING: |INFO: |Oops|UBSAN|[Pp]anic|PANIC|LOCKUP|nable to handle|Unhandled fault|Badness|ERR: |\[#\d/;

/** The reasons for a panic that follows from the report before it. */
export const AFTERMATH =
  /Fatal exception|panic_on_\w+|hung.task|softlockup|Hard LOCKUP|RCU Stall|Attempted to kill|Aiee|scheduling while atomic|bad mode|kasan\.fault/i;
