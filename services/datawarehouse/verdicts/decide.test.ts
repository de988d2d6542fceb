import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { historyVerdict } from '../queries/judge.ts';
import { decide, linkedIssue, RUNS_JUDGED } from './decide.ts';

const runs = (statuses) => statuses.map((status, n) => ({ id: `t${n}`, status, checkoutId: `c${n}` }));
const verdictOf = (status, earlier, more = {}) =>
  decide({ status, labFault: false, issues: [], history: runs(earlier), ...more }).verdict;

test.each([
  ['FAIL', [], 'new'],
  ['FAIL', ['SKIP', 'MISS', 'ERROR'], 'new'],
  ['FAIL', ['SKIP', 'PASS', 'PASS'], 'regression'],
  ['FAIL', ['PASS', 'PASS', 'PASS', 'PASS', 'FAIL'], 'regression'],
  ['FAIL', ['FAIL', 'PASS'], 'failing_before'],
  ['FAIL', ['PASS', 'FAIL'], 'unstable'],
  ['ERROR', ['PASS'], 'regression'],
  ['ERROR', ['ERROR'], 'failing_before'],
  ['MISS', ['PASS'], 'lab_fault'],
])('%s after %j is %s', (status, earlier, expected) => expect(verdictOf(status, earlier)).toBe(expected));

test('a failure is unstable exactly when the history page calls it so', () => {
  fc.assert(
    fc.property(fc.array(fc.constantFrom('PASS', 'FAIL'), { maxLength: RUNS_JUDGED }), (earlier) => {
      expect(verdictOf('FAIL', earlier) === 'unstable').toBe(
        historyVerdict(['FAIL', ...earlier]) === 'unstable',
      );
    }),
    { seed: 5 },
  );
});

const withFacts = (retort) => ({ misc: { retort } });
test.each([
  ['an open issue', {}, {}, 'known_issue'],
  ['a waiver', {}, { id: '_:waived' }, 'waived'],
  ['a withdrawn issue', { culprit: { code: false, tool: false, harness: false } }, {}, 'regression'],
  ['a proposed issue', withFacts({ state: 'proposed' }), {}, 'regression'],
  [
    'a proposed issue that the base shows',
    withFacts({ state: 'proposed' }),
    { seenOnBase: true },
    'known_issue',
  ],
  ['a proposed issue that is still on its way', undefined, { by: 'signature' }, 'regression'],
  [
    'an issue resolved before',
    withFacts({ state: 'resolved', resolvedAt: '2026-01-01T00:00:00Z' }),
    {},
    'returned_issue',
  ],
  [
    'an issue resolved since',
    withFacts({ state: 'resolved', resolvedAt: '2026-03-01T00:00:00Z' }),
    {},
    'known_issue',
  ],
])('%s', (_, fields, { id = 'ci:i', seenOnBase = false, by }, expected) => {
  const incident = { origin: 'retort', issue_id: id, issue_version: 1, ...withFacts({ by }) };
  const linked = linkedIssue({
    incident,
    issue: fields && { id, version: 1, ...fields },
    failedAt: new Date('2026-02-01'),
    seenOnBase,
  });
  expect(verdictOf('FAIL', ['PASS'], { issues: linked ? [linked] : [] })).toBe(expected);
});
