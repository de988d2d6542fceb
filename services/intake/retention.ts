import { quote } from '../../libs/job/findings.ts';
import { didYouMean } from '../../libs/text/suggest.ts';
import type { JobRecord } from './records.ts';

/** For each tag, the days for which a finished job is kept. 0 is for ever. */
export type RetentionDays = Record<string, number>;

const DAY_MS = 86_400_000;

export function badRetention(
  tag: string,
  product: string | undefined,
  days: RetentionDays,
): string | undefined {
  const tags = Object.keys(days);
  if (!tags.includes(tag))
    return `the retention tag ${quote(tag)} is not one of ${tags.join(', ')}${didYouMean(tag, tags)}`;
  if (days[tag] === 0 && !product) return `the retention tag "${tag}" needs a product`;
  return days[tag] !== 0 && product ? `the retention tag "${tag}" takes no product` : undefined;
}

export function expiryOf({ retentionTag, finishedAt }: JobRecord, days: RetentionDays): string | undefined {
  const kept = days[retentionTag];
  return finishedAt && kept ? new Date(Date.parse(finishedAt) + kept * DAY_MS).toISOString() : undefined;
}
