import { InputError } from '../errors/index.ts';

/** Sections by name, and their values by lower-case key. */
export type Ini = Map<string, Map<string, string>>;

/** Reads INI as Python writes it: `key = value` or `key: value`, and indented lines that continue a value. */
export function readIni(text: string): Ini {
  const sections: Ini = new Map();
  let section: Map<string, string> | undefined;
  let last: { key: string; indent: number } | undefined;
  for (const [index, raw] of text.split('\n').entries()) {
    const line = raw.trim();
    if (line === '' || /^[#;]/.test(line)) continue;
    const indent = raw.length - raw.trimStart().length;
    const name = /^\[([^\]]+)\]/.exec(line)?.[1]?.trim();
    const split = line.search(/[=:]/);
    if (section && last && indent > last.indent) {
      section.set(last.key, `${section.get(last.key) ?? ''}\n${line}`.trim());
    } else if (name !== undefined) {
      section = sections.get(name) ?? new Map<string, string>();
      sections.set(name, section);
      last = undefined;
    } else if (section && split > 0) {
      last = { key: line.slice(0, split).trim().toLowerCase(), indent };
      section.set(last.key, line.slice(split + 1).trim());
    } else {
      throw new InputError({
        line: index + 1,
        message: section ? 'expected "key = value"' : 'expected a [section]',
      });
    }
  }
  return sections;
}
