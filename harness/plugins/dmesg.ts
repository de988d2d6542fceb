import { RE2JS } from 're2js';
import { InputError, messageOf } from '../../libs/errors/index.ts';

const DEFAULT_FAILURES = 'Oops|BUG|NMI appears to be stuck|Badness at';
const DEFAULT_HARMLESS = 'BIOS BUG|DEBUG|mapping multiple BARs.*IBM System X3250 M4';

function matcher(name: string, pattern: string | undefined, fallback: string): (text: string) => boolean {
  try {
    const compiled = pattern ? RE2JS.compile(pattern) : new RegExp(fallback);
    return (text) => compiled.test(text);
  } catch (error) {
    throw new InputError(`${name} is not a valid pattern: ${messageOf(error)}`);
  }
}

/** The lines that count as failures. A trace, from "cut here" to "end trace", counts or is excused as a whole. */
export function dmesgFailures(log: string, patterns: { failures?: string; harmless?: string }): string[] {
  const isFailure = matcher('FAILURESTRINGS', patterns.failures, DEFAULT_FAILURES);
  const isHarmless = matcher('FALSESTRINGS', patterns.harmless, DEFAULT_HARMLESS);
  const found: string[][] = [];
  let trace: string[] | undefined;
  for (const line of log.split('\n')) {
    if (line.includes('[ cut here ]')) found.push((trace = []));
    if (trace) trace.push(line);
    else if (isFailure(line)) found.push([line]);
    if (line.includes('end trace')) trace = undefined;
  }
  return found.filter((lines) => !isHarmless(lines.join(' '))).flat();
}
