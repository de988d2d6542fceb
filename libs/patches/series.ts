import { InputError } from '../errors/index.ts';

export interface Posting {
  subject: string;
  messageId?: string;
  inReplyTo?: string;
  hasDiff: boolean;
}

interface Numbered<T> {
  posting: T;
  version: number;
  index: number;
  total: number;
}

const REPLY = /^\s*(re|aw|sv|fwd?):/i;

function numbered<T extends Posting>(posting: T): Numbered<T> {
  const tags = /^(\s*\[[^\]]*\])+/.exec(posting.subject)?.[0] ?? '';
  const [, index = '1', total = '1'] = /\b(\d{1,4})\/(\d{1,4})\b/.exec(tags) ?? [];
  const [, version = '1'] = /(?:\b|PATCH)v(\d{1,3})\b(?!\.)/i.exec(tags) ?? [];
  return { posting, version: Number(version), index: Number(index), total: Number(total) };
}

function refuseGaps(patches: Numbered<Posting>[], total: number): void {
  const have = new Set(patches.map(({ index }) => index));
  const missing = Array.from({ length: total }, (_, at) => at + 1).filter((index) => !have.has(index));
  if (missing.length > 0) {
    throw new InputError(
      `the thread lacks patch ${missing.slice(0, 10).join(', ')} of ${total}; give the patches one by one to test a part`,
    );
  }
}

/**
 * Picks the patches from the mails of one file, in the order to apply them. An archive's thread comes in order
 * of arrival, with reviews, copies from other lists and earlier versions; a file that someone joined is meant as it is.
 */
export function pickSeries<T extends Posting>(postings: T[]): { cover?: T; patches: T[] } {
  const unique = postings.filter(
    ({ messageId }, at) =>
      messageId === undefined || postings.findIndex((other) => other.messageId === messageId) === at,
  );
  const originals = unique.filter(({ subject }) => !REPLY.test(subject));
  // A diff in a review is a suggestion, unless it is all there is.
  let mails = (originals.some(({ hasDiff }) => hasDiff) ? originals : unique)
    .map(numbered)
    .filter(({ posting, index }) => posting.hasDiff || index === 0);

  const isThread = unique.length > 1 && unique.filter(({ inReplyTo }) => inReplyTo === undefined).length <= 1;
  const latest = Math.max(...mails.map(({ version }) => version));
  if (isThread) mails = mails.filter(({ version }) => version === latest);

  // A cover letter may show a diff against the version before.
  const patches = mails.filter(({ index }) => index > 0);
  const total = mails[0]?.total ?? 0;
  const oneSeries =
    mails.every((mail) => mail.total === total) &&
    new Set(patches.map(({ index }) => index)).size === patches.length;
  if (oneSeries) patches.sort((a, b) => a.index - b.index);
  if (oneSeries && isThread) refuseGaps(patches, total);
  return {
    cover: mails.find(({ index }) => index === 0)?.posting,
    patches: patches.map(({ posting }) => posting),
  };
}
