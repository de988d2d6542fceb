import { AFTERMATH, type Header, HEADER_WORDS, HEADERS } from './crash-headers.ts';
import { type Finding, type Sighting, toFinding, treePath, WEIGHTS } from './finding.ts';
import type { LogLines } from './log-lines.ts';
import { culprit, frameOf, functionName, interrupted } from './stack.ts';

/** A report is over when this many lines have passed without a frame. Other CPUs' messages may be mixed in. */
const LONGEST_GAP = 80;
const LONGEST_REPORT = 400;
const END_OF_REPORT = /^(---\[ end |={40,}$)/;

interface Headline {
  header: Header;
  what?: string;
  file?: string;
  fn?: string;
}

function headlineAt(lines: LogLines, index: number): Headline | undefined {
  if (!HEADER_WORDS.test(lines.raw(index))) return undefined;
  const message = lines.message(index);
  // A panic's last line repeats its first.
  if (END_OF_REPORT.test(message)) return undefined;
  for (const header of HEADERS) {
    const found = header.pattern.exec(message);
    if (found) return { header, ...found.groups };
  }
  return undefined;
}

/** "BUG: …" and the "Oops: …" below it are one report. */
function continues(first: Header, next: Header): boolean {
  return next.dies === true && !first.dies && (first.kind === 'oops' || first.title === 'kernel BUG');
}

function readReport(lines: LogLines, first: number, header: Header): { frames: string[]; last: number } {
  const frames: string[] = [];
  let last = first;
  let died = false;
  const limit = Math.min(lines.length, first + LONGEST_REPORT);
  for (let index = first + 1; index < limit && index - last <= LONGEST_GAP; index++) {
    const next = headlineAt(lines, index);
    // Older kernels print a warning's stack only after the panic that it causes.
    if (next?.what?.startsWith('panic_on_warn') && frames.length === 0) continue;
    if (next) {
      if (died || !continues(header, next.header)) break;
      [died, last] = [true, index];
      continue;
    }
    if (!/\+0x|---\[|====/.test(lines.raw(index))) continue;
    const message = lines.message(index);
    // lockdep underlines its headline.
    if (END_OF_REPORT.test(message) && index > first + 1) return { frames, last: index };
    const frame = frameOf(message);
    if (frame) {
      frames.push(frame);
      last = index;
    }
  }
  return { frames, last };
}

function describe({ header, what = '', file, fn }: Headline, frames: string[]): Sighting {
  const isStall = header.kind.endsWith('lockup') || header.kind === 'rcu-stall';
  const suspects = fn ? [functionName(fn), ...frames] : isStall ? interrupted(frames) : frames;
  const blamed = header.stackless ? undefined : culprit(suspects);
  const title = header.title.replace('$', () => what.replace(/\+0x[0-9a-f]+\/0x[0-9a-f]+/g, '').trim());
  const place = file && treePath(file);
  return {
    kind: header.kind,
    summary: [title, blamed && `in ${blamed}`, place && `at ${place}`].filter(Boolean).join(' '),
    location: place ?? blamed,
    identity: [header.essence ?? title, blamed, place?.replace(/(:\d+)+$/, '')],
  };
}

/** The kernel's own reports, in the order of the log. */
export function* crashes(lines: LogLines): Generator<Finding> {
  let previous: Finding | undefined;
  for (let index = 0; index < lines.length; index++) {
    const headline = headlineAt(lines, index);
    if (!headline) continue;
    const { frames, last } = readReport(lines, index, headline.header);
    const finding = toFinding(describe(headline, frames), index, last);
    if (finding.kind === 'panic' && previous && AFTERMATH.test(finding.summary)) {
      // init also dies without the kernel's help; a mere warning long before is no cause of that.
      if (WEIGHTS[previous.kind] > WEIGHTS.warning || !finding.summary.includes('Attempted'))
        finding.aftermath = true;
    }
    yield (previous = finding);
    if (finding.kind === 'oops' || finding.kind === 'bug') index = last;
  }
}

/** What test runners pick out: the kernel's gravest messages, and failed selftests. */
export function* testComplaints(lines: LogLines): Generator<Finding> {
  for (let index = 0; index < lines.length; index++) {
    const raw = lines.raw(index);
    if (!raw.includes('kern  :') && !raw.includes('not ok ')) continue;
    const message = lines.message(index);
    const level = /kern {2}:(emerg|alert|crit) *:/.exec(raw)?.[1];
    const selftest = /^not ok \d+ selftests: ([^#]*[^#\s])(?!.*# *(?:SKIP|TODO|XFAIL))/.exec(message)?.[1];
    if (selftest)
      yield toFinding(
        { kind: 'selftest', summary: message, location: selftest, identity: [selftest] },
        index,
      );
    else if (level && message)
      yield toFinding({ kind: 'dmesg', summary: `${level} : ${message}`, identity: [message] }, index);
  }
}
