// Finds where a large document can be cut, without parsing it. Every byte is either checked here (what stands between
// the top-level members and between slices) or lies in a range that JSON.parse checks later.
import { InputError } from '../errors/index.ts';
import { NotJson } from './document.ts';
import { MAX_OBJECT_BYTES } from './limits.ts';

export interface Range {
  start: number;
  end: number;
  line: number;
}

/** A run of a list's elements, with the commas between them. */
export interface Slice extends Range {
  firstIndex: number;
}

export interface Member {
  /** The key, with its quotes. */
  key: Range;
  /** The value, unless it is a list. */
  value?: Range;
  slices: Slice[];
}

const [QUOTE, BACKSLASH, COMMA, COLON, NEWLINE] = [0x22, 0x5c, 0x2c, 0x3a, 0x0a];
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_LIST, CLOSE_LIST] = [0x7b, 0x7d, 0x5b, 0x5d];
/** A document has six members at most; a few more leave room for a good message about them. */
const MAX_MEMBERS = 32;

const EXPECTED = {
  document: '"{"',
  firstKey: 'a key or "}"',
  key: 'a key',
  colon: '":"',
  value: 'a value',
  firstElement: 'a value or "]"',
  element: 'a value',
  afterList: '"," or "}"',
  nothing: 'the end of the document',
};
type State = keyof typeof EXPECTED | 'inKey' | 'inValue' | 'inElement';

export class Outliner {
  private readonly members: Member[] = [];
  private state: State = 'document';
  private offset = 0;
  private line = 1;
  /** The key, value or element being passed over. */
  private token = { start: 0, line: 1 };
  private depth = 0;
  private inString = false;
  private escaped = false;
  private index = 0;

  /** A slice ends with the element that brings it to `sliceBytes` or `sliceObjects`. */
  constructor(
    private readonly sliceBytes: number,
    private readonly sliceObjects: number,
  ) {}

  write(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length; at++) {
      if (this.inString) at = this.skipString(chunk, at);
      else this.step(chunk[at] ?? 0, this.offset + at);
    }
    this.offset += chunk.length;
    if (this.state.startsWith('in')) this.checkSize(this.offset);
  }

  end(): Member[] {
    if (this.state !== 'nothing')
      throw new NotJson({ line: this.line, message: 'this is not JSON: it ends too soon' });
    return this.members;
  }

  /** Returns the position of the closing quote, or the chunk's end. */
  private skipString(chunk: Uint8Array, from: number): number {
    let at = this.escaped ? from + 1 : from;
    while (at < chunk.length && chunk[at] !== QUOTE) at += chunk[at] === BACKSLASH ? 2 : 1;
    this.escaped = at > chunk.length;
    this.inString = at >= chunk.length;
    if (!this.inString && this.state === 'inKey') {
      this.members.push({ key: this.tokenUpTo(this.offset + at + 1), slices: [] });
      if (this.members.length > MAX_MEMBERS)
        throw new InputError('the document has too many top-level fields for KCIDB');
      this.state = 'colon';
    }
    return at;
  }

  private step(byte: number, position: number): void {
    if (byte === NEWLINE) this.line++;
    if (byte === 0x20 || byte === NEWLINE || byte === 0x0d || byte === 0x09) return;
    const { state } = this;
    if (state === 'inValue' || state === 'inElement' || state === 'inKey') this.inside(byte, position);
    else if (state === 'document' && byte === OPEN_OBJECT) this.state = 'firstKey';
    else if ((state === 'firstKey' || state === 'key') && byte === QUOTE) this.begin('inKey', byte, position);
    else if (state === 'colon' && byte === COLON) this.state = 'value';
    else if (state === 'value' && byte === OPEN_LIST) [this.state, this.index] = ['firstElement', 0];
    else if (state === 'firstElement' && byte === CLOSE_LIST) this.state = 'afterList';
    else if (state === 'afterList' && byte === COMMA) this.state = 'key';
    else if ((state === 'afterList' || state === 'firstKey') && byte === CLOSE_OBJECT) this.state = 'nothing';
    else if (byte === COMMA || byte === CLOSE_LIST || byte === CLOSE_OBJECT) this.refuse(EXPECTED[state]);
    else if (state === 'value') this.begin('inValue', byte, position);
    else if (state === 'firstElement' || state === 'element') this.begin('inElement', byte, position);
    else this.refuse(EXPECTED[state]);
  }

  private begin(state: State, byte: number, position: number): void {
    this.state = state;
    this.token = { start: position, line: this.line };
    this.inside(byte, position);
  }

  private inside(byte: number, position: number): void {
    const closes = byte === CLOSE_OBJECT || byte === CLOSE_LIST;
    if (byte === QUOTE) this.inString = true;
    else if (byte === OPEN_OBJECT || byte === OPEN_LIST) this.depth++;
    else if (closes && this.depth > 0) this.depth--;
    else if (this.depth === 0 && (closes || byte === COMMA)) this.finish(byte, position);
  }

  private finish(byte: number, position: number): void {
    const range = this.tokenUpTo(position);
    const member = this.members.at(-1) as Member;
    if (this.state === 'inValue') {
      if (byte === CLOSE_LIST) this.refuse(EXPECTED.afterList);
      member.value = range;
      this.state = byte === COMMA ? 'key' : 'nothing';
      return;
    }
    if (byte === CLOSE_OBJECT) this.refuse('"," or "]"');
    const last = member.slices.at(-1);
    if (
      last &&
      range.start - last.start < this.sliceBytes &&
      this.index - last.firstIndex < this.sliceObjects
    ) {
      last.end = position;
    } else {
      member.slices.push({ ...range, firstIndex: this.index });
    }
    this.index++;
    this.state = byte === COMMA ? 'element' : 'afterList';
  }

  private tokenUpTo(end: number): Range {
    this.checkSize(end);
    return { ...this.token, end };
  }

  private checkSize(end: number): void {
    if (end - this.token.start <= MAX_OBJECT_BYTES) return;
    const message = `the object that starts here is larger than ${MAX_OBJECT_BYTES / 2 ** 20} MiB`;
    throw new InputError({ line: this.token.line, message });
  }

  private refuse(expected: string): never {
    throw new NotJson({ line: this.line, message: `this is not JSON: expected ${expected}` });
  }
}
