/** KCIDB's words. */
export type TestStatus = 'PASS' | 'FAIL' | 'SKIP' | 'ERROR' | 'MISS';

export interface ParsedTest {
  /** The names of its suites, then its own, as they were printed. */
  path: string[];
  status: TestStatus;
  message?: string;
  /** What a test that went wrong printed. */
  log?: string;
  seconds?: number;
}

export interface ParsedResults {
  format: 'tap' | 'junit';
  /** The leaves, in order. A suite is among them only if it failed and none of its tests did. */
  tests: ParsedTest[];
  warnings: string[];
}

export const MAX_DEPTH = 64;
export const MAX_LOG_LENGTH = 16_384;

export const wentWrong = (status: TestStatus): boolean => status !== 'PASS' && status !== 'SKIP';

/** KCIDB allows letters, digits, `_` and `-` between the dots. kselftest's `a: b: c` is three levels. */
export function kcidbPath(path: readonly string[]): string {
  return path
    .flatMap((name) => (name.startsWith('selftests: ') ? name.split(': ') : name.split('.')))
    .map((name) =>
      name
        .split(/[^\w-]+/)
        .filter(Boolean)
        .join('_'),
    )
    .filter(Boolean)
    .join('.');
}

const HARNESS_WORDS = { PASS: 'Pass', FAIL: 'Fail', SKIP: 'Skip', ERROR: 'Warn', MISS: 'Warn' } as const;

interface HarnessResult {
  path: string;
  result: (typeof HARNESS_WORDS)[TestStatus];
  message?: string;
}

/** As a result row of Beaker's harness API. */
export function toHarnessResult({ path, status, message }: ParsedTest): HarnessResult {
  const names = path.flatMap((name) => (name.startsWith('selftests: ') ? name.split(': ') : [name]));
  return { path: names.join('/'), result: HARNESS_WORDS[status], message };
}
