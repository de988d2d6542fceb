// ks_meta, kernel_options and kernel_options_post: shell words, in layers of which the later wins.
import type { SystemInstallOptions } from '../../schemas/system.ts';
import { InputError } from '../errors/index.ts';

/** Each name's values, in order. A bare word has the one value `true`. */
export type Options = Map<string, (string | true)[]>;

export type Layer = SystemInstallOptions;
type Field = 'ksMeta' | 'kernelOptions' | 'kernelOptionsPost';

const XML_NAMES = {
  ksMeta: 'ks_meta',
  kernelOptions: 'kernel_options',
  kernelOptionsPost: 'kernel_options_post',
};
const PIECE = /(\s+)|'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^\s'"\\]+)/sy;

/** As a POSIX shell splits, without any expansion. */
export function splitWords(text: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  for (PIECE.lastIndex = 0; PIECE.lastIndex < text.length;) {
    const match = PIECE.exec(text);
    if (!match) throw new InputError('a quote is not closed');
    const [, space, single, double, escaped, plain] = match;
    if (space === undefined) {
      word = (word ?? '') + (single ?? double?.replace(/\\(["\\])/g, '$1') ?? escaped ?? plain ?? '');
    } else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  return word === undefined ? words : [...words, word];
}

function parseOptions(text: string): Options {
  const options: Options = new Map();
  for (const word of splitWords(text)) {
    // It would start a line of its own in a kickstart or a boot loader's file.
    if (/[^\P{Cc}\t]/u.test(word))
      throw new InputError(`${JSON.stringify(word)} holds a line break or control character`);
    const at = word.indexOf('=');
    const name = at === -1 ? word : word.slice(0, at);
    if (name !== '') options.set(name, [...(options.get(name) ?? []), at === -1 || word.slice(at + 1)]);
  }
  return options;
}

/** A later layer replaces a name's whole value, and its `!name` removes it. */
export function combine(layers: readonly Layer[], field: Field): Options {
  const combined: Options = new Map();
  for (const layer of layers) {
    let options: Options;
    try {
      options = parseOptions(layer[field] ?? '');
    } catch (error) {
      throw new InputError(`${XML_NAMES[field]}: ${(error as Error).message}`);
    }
    for (const name of options.keys()) if (name.startsWith('!')) combined.delete(name.slice(1));
    for (const [name, values] of options) if (!name.startsWith('!')) combined.set(name, values);
  }
  return combined;
}

/** The last value; nothing for a bare word. */
export function valueOf(options: Options, name: string): string | undefined {
  const value = options.get(name)?.at(-1);
  return typeof value === 'string' && value !== '' ? value : undefined;
}

/** Sorted by name, and unquoted, as Beaker writes a kernel command line. */
export function commandLine(options: Options): string {
  return [...options]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .flatMap(([name, values]) => values.map((value) => (value === true ? name : `${name}=${value}`)))
    .join(' ');
}

const specificity = ({ arch, osMajor, osMinor }: Layer): number =>
  (osMinor ? 4 : 0) + (osMajor ? 2 : 0) + (arch ? 1 : 0);

/** The layers that apply to a tree, the most specific last. */
export function fitting(
  layers: readonly Layer[],
  tree: { arch: string; osMajor: string; osMinor: string },
): Layer[] {
  return layers
    .filter((layer) =>
      (['arch', 'osMajor', 'osMinor'] as const).every((key) => !layer[key] || layer[key] === tree[key]),
    )
    .sort((a, b) => specificity(a) - specificity(b));
}
