import { InputError, messageOf } from '../errors/index.ts';
import { decodeText, lineAt } from './decode.ts';

const MAX_DEPTH = 100;

/** Code that walks a value recurses, so depth is limited before anything else looks. */
function refuseDeep(text: string): void {
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') {
      while (++at < text.length && text[at] !== '"') if (text[at] === '\\') at++;
    } else if (character === ']' || character === '}') {
      depth--;
    } else if ((character === '[' || character === '{') && ++depth > MAX_DEPTH) {
      throw new InputError({
        line: lineAt(text, at),
        message: `the JSON nests more than ${MAX_DEPTH} levels deep`,
      });
    }
  }
}

export function readJson(input: Uint8Array | string): unknown {
  const text = typeof input === 'string' ? input : decodeText(input);
  refuseDeep(text);
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /at position (\d+)/.exec(messageOf(error))?.[1];
    throw new InputError({
      line: position === undefined ? undefined : lineAt(text, Number(position)),
      message: `this is not JSON: ${messageOf(error)}`,
    });
  }
}
