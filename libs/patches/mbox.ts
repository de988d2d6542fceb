// Patches are bytes, in whatever encoding the patched files have. Here they are held as Latin-1 text, which
// keeps every byte as it is.
import { gunzipSync } from 'node:zlib';
import { InputError } from '../errors/index.ts';
import { decodeText } from '../text/decode.ts';

export const MAX_MBOX_BYTES = 64 * 1024 * 1024;
export const MAX_MAILS = 2000;

const SEPARATOR = /^(?=From \S+ [^\n]{0,60}\d\d:\d\d[^\n]{0,30}\d{4}[^\n]{0,10}\n[\w-]+:)/m;

export interface Mail {
  text: string;
  /** By lower-case name, unfolded but not decoded. Empty for a bare diff. */
  headers: Map<string, string>;
}

function unpacked(bytes: Buffer): Buffer {
  const tooLarge = new InputError(`a patch file may hold ${MAX_MBOX_BYTES / 2 ** 20} MiB at most`);
  if (bytes.length > MAX_MBOX_BYTES) throw tooLarge;
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_MBOX_BYTES });
  } catch (error) {
    throw (error as { code?: string }).code === 'ERR_BUFFER_TOO_LARGE'
      ? tooLarge
      : new InputError('this gzip file is damaged');
  }
}

/** Undoes what saving did to a file. The first line tells: in a patch for a CRLF file, it still ends in LF. */
function asSent(bytes: Buffer): string {
  const utf16 = bytes.subarray(0, 4).includes(0);
  const text = (utf16 ? Buffer.from(decodeText(bytes)) : bytes)
    .toString('latin1')
    .replace(/^\xef\xbb\xbf/, '');
  if (!text.includes('\n')) return text.replaceAll('\r', '\n');
  return /^[^\n]*\r\n/.test(text) ? text.replaceAll('\r\n', '\n') : text;
}

/** The line that opens a mail in an mbox is no header, whatever an editor has made of it. */
export function withoutEnvelope(text: string): string {
  return text.replace(/^(?![\w-]+:).*\n/, '');
}

function headersOf(text: string): Map<string, string> {
  const head = withoutEnvelope(text.slice(0, text.indexOf('\n\n') + 1));
  const headers = new Map<string, string>();
  if (!/^[\w-]+:/.test(head)) return headers;
  for (const [, name = '', value = ''] of head.replace(/\n[ \t]+/g, ' ').matchAll(/^([\w-]+):(.*)$/gm)) {
    headers.set(name.toLowerCase(), value.trim());
  }
  return headers.has('subject') || headers.has('from') ? headers : new Map<string, string>();
}

/** Takes an mbox, a single mail or a bare diff, gzipped or not. */
export function splitMbox(bytes: Buffer): Mail[] {
  const text = asSent(unpacked(bytes)).replace(/^\n+/, '');
  if (/^\s*<(!doctype|html)/i.test(text)) {
    throw new InputError('this is a web page, not a patch; use its "raw" or "mbox" link');
  }
  const parts = text.split(SEPARATOR, MAX_MAILS + 1);
  if (parts.length > MAX_MAILS) throw new InputError(`an mbox may hold ${MAX_MAILS} mails at most`);
  return parts.map((part) => ({ text: part, headers: headersOf(part) }));
}
