// Every state has a sign and a word, so that colour is never needed.
import type { FunctionComponent as View } from 'preact';
import type { Counts as TaskCounts } from '../../../../schemas/job/views.ts';
import { FINAL_STATUSES, type Result, type Status } from '../../../../schemas/job/words.ts';
import { COUNTED, type Counts } from '../../../../schemas/warehouse.ts';
import { number } from './format.ts';

export const SIGNS = { good: '✓', bad: '✕', warn: '!', busy: '●', idle: '○' } as const;
export type Tone = keyof typeof SIGNS;

const WORDS: Record<Exclude<Tone, 'idle'>, string[]> = {
  good: ['pass', 'done', 'completed', 'fixed', 'good', 'ready', 'sent', 'free', 'resolved', 'found'],
  bad: [
    'fail',
    'failed',
    'panic',
    'regression',
    'returned issue',
    'new failure',
    'bad',
    'broken',
    'down',
    'unusable',
  ],
  warn: [
    'error',
    'miss',
    'warn',
    'aborted',
    'unstable',
    'failing before',
    'still failing',
    'known issue',
    'lab fault',
    'held',
    'proposed',
    'open',
    'ambiguous',
    'stopped',
  ],
  busy: [
    'running',
    'installing',
    'scheduled',
    'reserved',
    'merging',
    'comparing',
    'triaging',
    'pending',
    'loaned',
  ],
};
const TONES = new Map(
  Object.entries(WORDS).flatMap(([tone, words]) => words.map((word) => [word, tone as Tone])),
);

export const toneOf = (word: string | undefined): Tone => TONES.get(word?.toLowerCase() ?? '') ?? 'idle';

export const Badge: View<{ word: string | undefined; tone?: Tone }> = ({
  word = 'no status',
  tone = toneOf(word),
}) => <span class={`badge ${tone}`}>{word}</span>;

export const isFinal = (status: Status): boolean => FINAL_STATUSES.some((each) => each === status);

/** Of a job or a part of one: its result once it has completed, and before that its status. */
export const State: View<{ of: { status: Status; result: Result } }> = ({ of: { status, result } }) => (
  <>
    <Badge word={status === 'Completed' ? result : status} />
    {status !== 'Completed' && toneOf(result) === 'bad' && (
      <>
        {' '}
        <Badge word={result} />
      </>
    )}
  </>
);

export const totalOf = (counts: Counts): number => Object.values(counts).reduce((sum, each) => sum + each, 0);
export const failedOf = ({ FAIL = 0, ERROR = 0, MISS = 0 }: Counts): number => FAIL + ERROR + MISS;
export const worstOf = (counts: Counts): string | undefined => COUNTED.find((status) => counts[status]);

export function describeCounts(counts: Counts): string {
  const parts = COUNTED.flatMap((status) =>
    counts[status] ? [`${number(counts[status])} ${status.toLowerCase()}`] : [],
  );
  return parts.join(', ') || 'no results';
}

/** KCIDB counts, the worst first. */
export const Tally: View<{ counts: Counts }> = ({ counts }) => {
  const byTone = new Map<Tone, number>();
  for (const status of COUNTED) {
    if (counts[status]) byTone.set(toneOf(status), (byTone.get(toneOf(status)) ?? 0) + counts[status]);
  }
  const label = describeCounts(counts);
  return (
    <span class="tally" role="img" aria-label={label} title={label}>
      {[...byTone].map(([tone, count]) => (
        <span class={tone}>{number(count)}</span>
      ))}
    </span>
  );
};

export const Progress: View<{ counts: TaskCounts }> = ({
  counts: { total, finished, pass, warn, fail, panic },
}) => {
  const parts = { bad: fail + panic, warn, good: pass, idle: finished - fail - panic - warn - pass };
  let end = 0;
  return (
    <span class="progress">
      <svg viewBox={`0 0 ${total || 1} 1`} preserveAspectRatio="none" aria-hidden="true">
        {Object.entries(parts).map(
          ([tone, size]) =>
            size > 0 && <rect class={tone} x={(end += size) - size} width={size} height="1" />,
        )}
      </svg>
      <span>
        {number(finished)} of {number(total)}
        {parts.bad > 0 && `, ${number(parts.bad)} failed`}
        {warn > 0 && `, ${number(warn)} warned`}
      </span>
    </span>
  );
};
