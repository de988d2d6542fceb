import type { LogLine } from '../../schemas/triage.ts';
import { lineAt } from '../text/decode.ts';
import type { Span } from './regex.ts';

export const MAX_LINES = 12;
const MAX_LINE_LENGTH = 400;

export function lineAround(text: string, at: number): Span {
  const end = text.indexOf('\n', at);
  return [at === 0 ? 0 : text.lastIndexOf('\n', at - 1) + 1, end < 0 ? text.length : end];
}

/** A serial console ends its lines in CRLF. A pattern must see its excerpt as it sees the decoded log. */
export function withPlainExcerpt<T extends object>(object: T): T {
  const { log_excerpt: excerpt } = object as { log_excerpt?: unknown };
  return typeof excerpt === 'string' && excerpt.includes('\r')
    ? { ...object, log_excerpt: excerpt.replace(/\r\n?/g, '\n') }
    : object;
}

/** A line as evidence: short, and fit for a KCIDB document. */
export function logLine(text: string, number: number, source: LogLine['source']): LogLine {
  return { text: text.slice(0, MAX_LINE_LENGTH).replace(/[\0\r\p{Cs}]/gu, ''), number, source };
}

/** The first lines that a match touches. Of a very long line, the part where the match begins. */
export function matchedLines(text: string, [start, end]: Span, source: LogLine['source']): LogLine[] {
  const lines: LogLine[] = [];
  const number = lineAt(text, start);
  let at = start;
  do {
    const [from, to] = lineAround(text, at);
    const shown = at - from > MAX_LINE_LENGTH / 2 && to - from > MAX_LINE_LENGTH ? at : from;
    lines.push(logLine(text.slice(shown, to), number + lines.length, source));
    at = to + 1;
  } while (at < end && lines.length < MAX_LINES);
  return lines;
}
