// `{name}` and doubled braces, as in Python's `format_map`, without its attributes, indexes and formats.
import { InputError } from '../../../libs/errors/index.ts';
import { didYouMean } from '../../../libs/text/suggest.ts';

const TOKEN = /\{\{|\}\}|\{([^{}]*)\}|[{}]/g;

/** What the named groups of a rule have matched. */
export type Captures = ReadonlyMap<string, string>;

export interface Template {
  /** The literal text before the first `{name}`. */
  prefix: string;
  isLiteral: boolean;
  /** Values pass through `escape`, and are never read as a template themselves. */
  fill: (captures: Captures, escape?: (value: string) => string) => string;
}

export function parseTemplate(source: string, groups: ReadonlySet<string>): Template {
  const literals: string[] = [];
  const names: string[] = [];
  let [literal, position] = ['', 0];
  for (const { 0: token, 1: name, index } of source.matchAll(TOKEN)) {
    literal += source.slice(position, index);
    position = index + token.length;
    if (token === '{{' || token === '}}') {
      literal += token.charAt(0);
    } else if (name === undefined || !/^\w+$/.test(name)) {
      throw new InputError(
        `${JSON.stringify(token.slice(0, 40))} is not a plain {name}; double a brace to mean it literally`,
      );
    } else if (groups.has(name)) {
      literals.push(literal);
      names.push(name);
      literal = '';
    } else {
      throw new InputError(`no group (?P<${name}>...) defines {${name}}${didYouMean(name, groups)}`);
    }
  }
  const rest = literal + source.slice(position);
  return {
    prefix: literals[0] ?? rest,
    isLiteral: names.length === 0,
    fill: (captures, escape = (value) => value) =>
      names.map((name, index) => `${literals[index] ?? ''}${escape(captures.get(name) ?? '')}`).join('') +
      rest,
  };
}
