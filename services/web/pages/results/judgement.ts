import { type CheckoutVerdicts, NEW_VERDICTS } from '../../../../schemas/verdicts.ts';
import type { CheckoutOverview } from '../../../../schemas/warehouse.ts';
import { plural } from '../parts/format.ts';
import { failedOf, type Tone, totalOf } from '../parts/status.tsx';

type Verdicts = CheckoutVerdicts['totals']['verdicts'];

export const countNew = (verdicts: Verdicts): number =>
  NEW_VERDICTS.reduce((sum, each) => sum + verdicts[each], 0);

/** A checkout in a few words. Without `verdicts`, nothing is said of whether its failures are new. */
export function judgeCheckout(
  { checkout, builds, tests }: Pick<CheckoutOverview, 'checkout' | 'builds' | 'tests'>,
  verdicts?: Verdicts,
): { tone: Tone; word: string } {
  const failed = failedOf(builds) + failedOf(tests);
  const passed = [builds, tests].some(({ PASS = 0, DONE = 0 }) => PASS + DONE > 0);
  if (checkout.valid === false) return { tone: 'bad', word: 'Checkout failed' };
  if (failed > 0) {
    if (!verdicts) return { tone: 'bad', word: plural(failed, 'failure') };
    if (verdicts.lab_fault === failed && !tests.PASS) return { tone: 'warn', word: 'Not tested' };
    const fresh = countNew(verdicts);
    return fresh > 0
      ? { tone: 'bad', word: plural(fresh, 'new failure') }
      : { tone: 'warn', word: 'No new failures' };
  }
  if (builds.NONE ?? tests.NONE)
    return passed ? { tone: 'busy', word: 'No failures so far' } : { tone: 'idle', word: 'No results yet' };
  if (!passed)
    return { tone: 'idle', word: totalOf(builds) + totalOf(tests) > 0 ? 'All skipped' : 'No results' };
  return { tone: 'good', word: (tests.PASS ?? tests.DONE) ? 'Passed' : 'Built, not tested' };
}
