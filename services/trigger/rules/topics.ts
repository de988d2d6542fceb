// Topic patterns as AMQP has them: `*` stands for one word, and `#` for any number.
import { InputError } from '../../../libs/errors/index.ts';

const MAX_TOPIC_BYTES = 255;
export const ANY_TOPIC = '#';

export function checkPattern(pattern: string): string {
  if (!pattern.split('.').every((word) => /^([*#]|[^\s*#]+)$/.test(word))) {
    throw new InputError(
      `${JSON.stringify(pattern)} is not a topic: words joined by dots, where * or # may stand for a whole word`,
    );
  }
  if (Buffer.byteLength(pattern) > MAX_TOPIC_BYTES)
    throw new InputError(`the topic is longer than ${MAX_TOPIC_BYTES} bytes`);
  return pattern;
}

export function fitsPattern(pattern: string, topic: string): boolean {
  if (pattern === topic) return true;
  const words = topic.split('.');
  // reached[n]: the pattern so far can stand for the first n words.
  let reached = [true, ...words.map(() => false)];
  for (const part of pattern.split('.')) {
    const [before, first] = [reached, reached.indexOf(true)];
    if (first === -1) return false;
    reached = before.map((_, n) =>
      part === '#' ? n >= first : before[n - 1] === true && (part === '*' || part === words[n - 1]),
    );
  }
  return reached.at(-1) === true;
}

/** The words of a pattern before its first wildcard. */
export function literalPrefix(pattern: string): string {
  return pattern.replace(/(^|\.)[*#](\..*)?$/s, '');
}

/** Every literal prefix that a pattern which fits this topic can have. */
export function prefixesOf(topic: string): string[] {
  const words = topic.slice(0, MAX_TOPIC_BYTES + 1).split('.');
  return ['', ...words.map((_, last) => words.slice(0, last + 1).join('.'))];
}

function alternativesOf(regex: string): string[] {
  const alternatives = [''];
  let depth = 0;
  for (const [token] of regex.matchAll(/\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|./gs)) {
    depth += Number(token === '(') - Number(token === ')');
    if (token === '|' && depth === 0) alternatives.push('');
    else alternatives.push(`${alternatives.pop() ?? ''}${token}`);
  }
  return alternatives;
}

/** Patterns that cover every topic which a regex can match. A bare dot is taken for a dot, as it is always meant. */
export function patternsOfRegex(regex: string): string[] {
  if (/\(\?[a-zA-Z-]*i|\\Q/.test(regex)) return [ANY_TOPIC];
  return alternativesOf(regex).map((alternative) => {
    // A character is certain only if no quantifier follows it.
    const [whole = '', literal = ''] =
      /^\^?((?:(?:[\w-]|\\?\.|\\-)(?![*+?{]))*)(?:\$$)?/.exec(alternative) ?? [];
    const words = literal.replaceAll('\\', '').split('.');
    const pattern = (whole === alternative ? words : [...words.slice(0, -1), ANY_TOPIC]).join('.');
    return pattern === '' || pattern.length > MAX_TOPIC_BYTES ? ANY_TOPIC : pattern;
  });
}

/** A literal topic, as a pattern that the broker takes. */
export function patternOfTopic(topic: string): string {
  return topic === '' || Buffer.byteLength(topic) > MAX_TOPIC_BYTES ? ANY_TOPIC : topic;
}
