// Plain text as kernel lists like it. All text from outside passes through `oneLine`, `wrap`, `quote` or `link`.

const COLUMNS = 78;
/** A link is never broken, but SMTP allows no line above 998 bytes. */
const MAX_LINK_LENGTH = 900;
const MAX_PARAGRAPH_LENGTH = 1000;
const MAX_QUOTED_LINE_LENGTH = 300;
const LABEL_WIDTH = 12;

// eslint-disable-next-line no-control-regex -- test output is often coloured
const COLOUR = /\u001b\[[0-9;]*[A-Za-z]/g;
const CONTROLS = /[\p{Cc}\p{Zl}\p{Zp}\p{Cs}\p{Bidi_Control}]/gu;

const width = (text: string): number => Array.from(text).length;

function clip(text: string, most: number): string {
  const characters = Array.from(text.slice(0, 2 * most + 1));
  return characters.length > most ? `${characters.slice(0, most - 3).join('')}...` : text;
}

function pieces(text: string, size: number): string[] {
  return text.match(new RegExp(`.{1,${size}}`, 'gsu')) ?? [];
}

export function oneLine(text: string, most = MAX_PARAGRAPH_LENGTH): string {
  return clip(text.replace(COLOUR, '').replace(CONTROLS, ' ').replace(/\s+/g, ' ').trim(), most);
}

/** Fills a paragraph. Its first line starts with `lead`, and the others line up below the text. */
export function wrap(text: string, lead = ''): string[] {
  const room = COLUMNS - lead.length;
  const isLink = (word: string): boolean =>
    /^(https?|git):\/\/[!-~]+$/.test(word) && word.length <= MAX_LINK_LENGTH;
  const lines: string[] = [];
  for (const word of oneLine(text).split(' ')) {
    const last = lines.at(-1);
    if (last !== undefined && width(last) + 1 + width(word) <= room)
      lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(...(isLink(word) ? [word] : pieces(word, room)));
  }
  return lines.map((line, index) => (index === 0 ? lead : ' '.repeat(lead.length)) + line);
}

/** `Label:  value`, or nothing without a value. */
export function field(label: string, value: string | undefined, indent = ''): string[] {
  if (!value) return [];
  const lead = `${indent}${label}:`.padEnd(indent.length + LABEL_WIDTH - 1) + ' ';
  const lines = wrap(value, lead);
  // A long link gets a line of its own, where it has the best chance to fit.
  const overflows = lines.length === 1 && width(lines.join('')) > COLUMNS;
  return overflows ? [lead.trimEnd(), ...wrap(value, `${indent}  `)] : lines;
}

export function link(url: string, indent = '  '): string[] {
  return wrap(url, indent);
}

/** Log lines keep their spacing; the rest of a long one is marked as a continuation. */
export function quote(lines: readonly string[], indent: string): string[] {
  return lines.flatMap((line) => {
    const plain = line.replace(COLOUR, '').replaceAll('\t', '  ').replace(CONTROLS, ' ').trimEnd();
    const [first = '', ...rest] = pieces(clip(plain, MAX_QUOTED_LINE_LENGTH), COLUMNS - indent.length - 2);
    return [`${indent}| ${first}`, ...rest.map((piece) => `${indent}+ ${piece}`)].map((text) =>
      text.trimEnd(),
    );
  });
}

/** Joins blocks of lines with an empty line between them. */
export function blocks(...parts: (readonly string[])[]): string[] {
  return parts
    .filter((part) => part.length > 0)
    .flatMap((part, index) => (index === 0 ? part : ['', ...part]));
}

export function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : [title, '='.repeat(title.length), '', ...lines];
}

/** Says how much of a list was left out. */
export function andMore(total: number, shown: number): string[] {
  return total > shown ? [`... and ${total - shown} more.`] : [];
}

export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${amount} ${amount === 1 ? noun : plural}`;
}

export function body(...parts: (readonly string[])[]): string {
  return `${blocks(...parts).join('\n')}\n`;
}
