/** An element as plain data. Comments, and the order of text among children, are not kept. */
export interface XmlElement {
  /** With its prefix, if it has one. */
  name: string;
  attributes: Record<string, string | undefined>;
  children: XmlElement[];
  /** The element's own text and CDATA, joined. */
  text: string;
  /** Of an element that was read. */
  line?: number;
  namespace?: string;
  /** The whole element as XML, which the writer copies. The reader sets it where a namespace begins. */
  markup?: string;
}

type Absent = undefined | null | false;

/** Builds an element. Absent attributes and children are left out. */
export function element(
  name: string,
  attributes: Record<string, string | number | boolean | undefined | null> = {},
  content: string | readonly (XmlElement | Absent)[] = [],
): XmlElement {
  const present: XmlElement['attributes'] = {};
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== null) present[key] = String(value);
  }
  return typeof content === 'string'
    ? { name, attributes: present, children: [], text: content }
    : { name, attributes: present, children: content.filter((child) => !!child), text: '' };
}

export function childNamed(parent: XmlElement | undefined, name: string): XmlElement | undefined {
  return parent?.children.find((child) => child.name === name);
}

export function childrenNamed(parent: XmlElement | undefined, name: string): XmlElement[] {
  return parent?.children.filter((child) => child.name === name) ?? [];
}
