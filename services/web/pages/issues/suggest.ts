import { ESCAPES } from '../logs/lines.tsx';

/** Of each line; the rest rarely tells failures apart. */
const MAX_LINE_LENGTH = 160;
export const MAX_PICKED_LINES = 8;

/** A time stamp, and the thread or CPU that printk may put after it. */
const PREFIX =
  /^\s*(?:\d{4}-\d\d-\d\d[T ][\d:.]+Z?\s*)?(?:<\d+>)?(?:\[\s*\d+\.\d+\]\s*)?(?:\[\s*[TC]\d+\]\s*)?/;
/** What differs from run to run: addresses, and numbers that are not part of a name such as `ext4`. */
const VARYING = /(\b0x[0-9a-f]+\b|\b[0-9a-f]{8,}\b|\b\d+\b)/;

export const quoted = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

function generalised(text: string): string {
  const stand = (value: string): string => {
    if (value.startsWith('0x')) return '0x[0-9a-f]+';
    return value.length >= 8 ? '[0-9a-f]+' : '\\d+';
  };
  return text
    .split(VARYING)
    .map((part, index) => (index % 2 === 1 ? stand(part) : quoted(part)))
    .join('');
}

/** A regex that finds these lines in this order, also with other times, addresses and numbers. */
export function suggestRegex(lines: readonly string[]): string {
  const patternOf = (line: string): string =>
    line
      .replace(ESCAPES, '\0')
      .replace(PREFIX, '')
      .slice(0, MAX_LINE_LENGTH)
      // Colours and what could not be decoded may be anything in the log's own bytes.
      .split(/[^\t -~]+/)
      .map((part) => generalised(part.trim()))
      .filter(Boolean)
      .join('.*');
  return lines.slice(0, MAX_PICKED_LINES).map(patternOf).filter(Boolean).join('[\\s\\S]*?');
}
