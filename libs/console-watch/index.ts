import { clean, safeLength } from './clean.ts';
import { type FindingKind, PATTERNS } from './patterns.ts';

/** A longer line is searched in parts of this size, which overlap so that no match is cut. */
const MAX_LINE_BYTES = 16_384;
const OVERLAP_BYTES = 512;

export interface Finding {
  kind: FindingKind;
  /** The words that gave it away. */
  match: string;
  /** Their whole line. */
  text: string;
  /** In the cleaned log, from 1. */
  line: number;
  /** Of the line's first byte; the same in the raw and the cleaned log. */
  offset: number;
}

interface Reading {
  /** As long as the input, once all of it has been fed. */
  cleaned: Buffer;
  findings: Finding[];
}

/** Reads a serial console as it comes. However the bytes are cut into pieces, the outcome is the same. */
export class ConsoleWatch {
  /** The start of a terminal sequence. */
  #held = '';
  /** The cleaned start of a line. */
  #partial = '';
  #line = 1;
  #offset = 0;

  feed(bytes: Uint8Array): Reading {
    const text = this.#held + Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
    const length = safeLength(text);
    this.#held = text.slice(length);
    return this.#read(clean(text.slice(0, length)));
  }

  /** Also reads a last line that has no end, as a dying machine may leave. */
  end(): Reading {
    const { cleaned, findings } = this.#read(clean(this.#held));
    findings.push(...this.#search(this.#partial));
    this.#offset += this.#partial.length;
    this.#held = this.#partial = '';
    return { cleaned, findings };
  }

  #read(cleaned: string): Reading {
    const findings: Finding[] = [];
    const pieces = cleaned.split('\n');
    for (const [index, piece] of pieces.entries()) {
      this.#partial += piece;
      while (this.#partial.length > MAX_LINE_BYTES) {
        findings.push(...this.#search(this.#partial.slice(0, MAX_LINE_BYTES)));
        this.#partial = this.#partial.slice(MAX_LINE_BYTES - OVERLAP_BYTES);
        this.#offset += MAX_LINE_BYTES - OVERLAP_BYTES;
      }
      if (index === pieces.length - 1) break;
      findings.push(...this.#search(this.#partial));
      this.#offset += this.#partial.length + 1;
      this.#line++;
      this.#partial = '';
    }
    return { cleaned: Buffer.from(cleaned, 'latin1'), findings };
  }

  #search(bytes: string): Finding[] {
    const text = /[\x80-\xff]/.test(bytes) ? Buffer.from(bytes, 'latin1').toString() : bytes;
    for (const kind of ['panic', 'install-failure'] as const) {
      for (const pattern of PATTERNS[kind]) {
        const match = pattern.exec(text)?.[0];
        if (match) return [{ kind, match, text: text.trim(), line: this.#line, offset: this.#offset }];
      }
    }
    return [];
  }
}
