import type { XmlElement } from './element.ts';

const ESCAPES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\r': '&#13;',
  '\n': '&#10;',
  '\t': '&#9;',
};

// XML 1.0 has no way to say most control characters or a lone surrogate, and test output holds both.
const IN_TEXT = /[&<>\r]|[^\t\n\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;
// A reader turns plain white space in an attribute into blanks.
const IN_ATTRIBUTE = /[&<>"]|[^\x20-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

function escape(text: string, special: RegExp): string {
  return text.replace(special, (character) => ESCAPES[character] ?? '\ufffd');
}

function write(
  { name, attributes, children, text, markup }: XmlElement,
  indent: string,
  step: string,
): string {
  if (markup !== undefined) return markup;
  let start = `<${name}`;
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== undefined) start += ` ${key}="${escape(value, IN_ATTRIBUTE)}"`;
  }
  if (children.length === 0 && text === '') return `${start}/>`;
  // Indenting would add to the text of an element that has some.
  const [outer, more] = text === '' ? [indent, step] : ['', ''];
  const inner = children.map((child) => outer + more + write(child, outer + more, more)).join('');
  return `${start}>${escape(text, IN_TEXT)}${inner}${children.length > 0 ? outer : ''}</${name}>`;
}

/** Always gives well-formed XML, whatever the values hold. Names are trusted. */
export function writeXml(root: XmlElement, { pretty = true, declaration = false } = {}): string {
  const head = declaration ? '<?xml version="1.0" encoding="UTF-8"?>\n' : '';
  return pretty ? `${head}${write(root, '\n', '  ')}\n` : head + write(root, '', '');
}
