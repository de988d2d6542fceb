// Reads a document of any size from a file, as a series of small ones.
import { createReadStream } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { type Fault, InputError } from '../errors/index.ts';
import { decodeText } from '../text/decode.ts';
import { checkDocument, type CheckedDocument } from './check.ts';
import { parseJson } from './document.ts';
import { checkLimits } from './limits.ts';
import { type Member, Outliner, type Range } from './outline.ts';

export const PART_BYTES = 1024 * 1024;
export const PART_OBJECTS = 2000;

/** Where the parts of a file are. The file must be UTF-8, without a byte-order mark. */
export async function outline(path: string): Promise<Member[]> {
  const outliner = new Outliner(PART_BYTES, PART_OBJECTS);
  for await (const chunk of createReadStream(path, { highWaterMark: PART_BYTES }))
    outliner.write(chunk as Buffer);
  return outliner.end();
}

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

/** Each part is checked, and holds a piece of one list. The event loop gets a turn before every part. */
export async function* readParts(path: string, members: Member[]): AsyncGenerator<Part> {
  const file = await open(path);
  try {
    const named = new Map<string, Member>();
    const envelope = new Map<string, unknown>();
    for (const member of members) {
      const name = String(await parseRange(file, member.key));
      if (named.has(name))
        throw new InputError({ line: member.key.line, message: `"${name}" is given twice` });
      named.set(name, member);
      envelope.set(name, member.value ? await parseRange(file, member.value) : []);
    }
    checkDocument(Object.fromEntries(envelope));
    for (const [name, { slices }] of named) {
      for (const slice of slices) {
        const objects = await parseRange(file, slice, ['[', ']']);
        yield partOf({ version: envelope.get('version'), [name]: objects }, slice.firstIndex);
      }
    }
  } finally {
    await file.close();
  }
}
