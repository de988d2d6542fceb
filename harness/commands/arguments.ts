import { InputError } from '../../libs/errors/index.ts';

/** The user wrote the command wrongly, and is shown its usage. */
export class UsageError extends InputError {}

/** Each option's spellings. It takes a value unless it is listed in `flags`. */
interface Grammar {
  values?: Record<string, string[]>;
  flags?: Record<string, string[]>;
}

export interface Arguments {
  words: string[];
  all(option: string): string[];
  get(option: string): string | undefined;
}

/** Unlike Node's parser, this takes `-1` as a word and an option with several spellings. */
export function parseArguments(args: string[], { values = {}, flags = {} }: Grammar): Arguments {
  const words: string[] = [];
  const options: [string, string][] = [];
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, long, inline, short, attached] =
      /^(?:(--[a-z][\w-]*)(?:=(.*))?|(-[a-zA-Z])(.+)?)$/s.exec(arg) ?? [];
    const spelling = long ?? short;
    if (spelling === undefined) {
      words.push(...(arg === '--' ? rest.splice(0) : [arg]));
      continue;
    }
    const [name] = Object.entries({ ...values, ...flags }).find(([, each]) => each.includes(spelling)) ?? [];
    if (name === undefined) throw new UsageError(`there is no option ${spelling}`);
    const value = name in flags ? 'yes' : (inline ?? attached ?? rest.shift());
    if (value === undefined) throw new UsageError(`${spelling} needs a value`);
    options.push([name, value]);
  }
  const all = (option: string): string[] =>
    options.filter(([name]) => name === option).map(([, value]) => value);
  return { words, all, get: (option) => all(option).at(-1) };
}
