/* eslint-disable no-control-regex -- control characters are this file's subject */
// The bytes are read as Latin-1, so that each is one character and the length is kept.

const SEQUENCE = /\x1b\[[\d;?]{0,30}[@-~]/g;
const UNFINISHED_SEQUENCE = /\x1b(?:\[[\d;?]{0,30})?$/;
const LONGEST_SEQUENCE = 33;
const CONTROL = /[\0-\x08\v-\x1f\x7f]/g;
/** Those that move the cursor or clear the screen. */
const MOVES = /[A-HJdf]$/;

/** Where a terminal sequence starts that the next piece may complete; else the end. */
export function safeLength(text: string): number {
  return text.length - (UNFINISHED_SEQUENCE.exec(text.slice(-LONGEST_SEQUENCE))?.[0].length ?? 0);
}

/**
 * Turns terminal codes into blanks. An installer draws its screen by moving the cursor, so a move ends a line.
 * A change of colour does not: it may stand in the middle of a kernel's message.
 */
export function clean(text: string): string {
  return text
    .replace(SEQUENCE, (sequence) => (MOVES.test(sequence) ? '\n' : ' ').padStart(sequence.length))
    .replace(CONTROL, ' ');
}
