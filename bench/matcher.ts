// Whether triage keeps up: with many issues, with many log patterns, and with the warehouse.
import { parseArgs } from 'node:util';
import { logScan, resultCost } from './matcher/patterns.ts';
import { ingestWithMatcher, verdictTime } from './matcher/service.ts';

const { values: options } = parseArgs({
  options: {
    tests: { type: 'string', default: '50000' },
    issues: { type: 'string', default: '10000' },
    megabytes: { type: 'string', default: '10' },
    rounds: { type: 'string', default: '3' },
    /** Any of: results, logs, ingest, verdicts. */
    only: { type: 'string', default: 'results,logs,ingest,verdicts' },
  },
});
const [tests, issues, rounds] = [Number(options.tests), Number(options.issues), Number(options.rounds)];
const parts = options.only.split(',');

if (parts.includes('results')) await resultCost(tests, issues);
if (parts.includes('logs')) await logScan(Number(options.megabytes));
if (parts.includes('ingest')) await ingestWithMatcher(tests, issues, rounds);
if (parts.includes('verdicts')) await verdictTime(tests);
