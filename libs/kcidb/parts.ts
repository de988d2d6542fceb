// Reads a received document of any size as a series of small, checked ones.
import type { FileHandle } from 'node:fs/promises';
import { type Fault, InputError } from '../errors/index.ts';
import { decodeText } from '../text/decode.ts';
import { checkDocument, type CheckedDocument } from './check.ts';
import { parseJson } from './document.ts';
import { checkLimits } from './limits.ts';
import type { Range } from './outline.ts';
import type { Received, Spooled } from './receive.ts';

async function parseRange(
  file: FileHandle,
  { start, end, line }: Range,
  brackets = ['', ''],
): Promise<unknown> {
  const { buffer } = await file.read(Buffer.allocUnsafe(end - start), 0, end - start, start);
  let text: string;
  try {
    text = decodeText(buffer);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(error.faults.map((fault) => ({ ...fault, line: line - 1 + (fault.line ?? 1) })));
  }
  return parseJson(brackets.join(text), line);
}

export interface Part {
  checked: CheckedDocument;
  /** Turns a place in the part into the place in the whole document. */
  placed: (fault: Fault) => Fault;
}

/** Runs `work`, and gives its faults their places in the whole document. */
export function within<T>({ placed }: Pick<Part, 'placed'>, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof InputError ? new InputError(error.faults.map(placed)) : error;
  }
}

function partOf(value: unknown, firstIndex: number): Part {
  const shifted = (_: string, list: string, index: string): string => `${list}${Number(index) + firstIndex}`;
  const placed = (fault: Fault): Fault => ({
    ...fault,
    pointer: fault.pointer?.replace(/^(\/\w+\/)(\d+)/, shifted),
  });
  return within({ placed }, () => {
    const checked = checkDocument(value);
    checkLimits(checked);
    return { checked, placed };
  });
}

/** Each part holds a piece of one list. The event loop gets a turn before every part. */
export async function* spooledParts({ file, members }: Spooled): AsyncGenerator<Part> {
  const named = new Map<string, Spooled['members'][number]>();
  const envelope = new Map<string, unknown>();
  for (const member of members) {
    const name = String(await parseRange(file, member.key));
    if (named.has(name)) throw new InputError({ line: member.key.line, message: `"${name}" is given twice` });
    named.set(name, member);
    envelope.set(name, member.value ? await parseRange(file, member.value) : []);
  }
  yield partOf(Object.fromEntries(envelope), 0);
  for (const [name, { slices }] of named) {
    for (const slice of slices) {
      const objects = await parseRange(file, slice, ['[', ']']);
      yield partOf({ version: envelope.get('version'), [name]: objects }, slice.firstIndex);
    }
  }
}

export function wholePart({ bytes, charset }: Exclude<Received, Spooled>): Part {
  return partOf(parseJson(decodeText(bytes, { declared: charset })), 0);
}
