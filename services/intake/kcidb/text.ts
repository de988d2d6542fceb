// Test output is any text, and KCIDB takes only some. One value that it refused would hold up the whole job.
import { MAX_EXCERPT_LENGTH } from '../../../schemas/kcidb/index.ts';

const MAX_PATH_LENGTH = 1000;

export function kcidbText(text: string): string {
  return text.replace(/[\0\p{Cs}]/gu, '\ufffd');
}

/** The end of a log says the most. */
export function kcidbExcerpt(text: string | undefined): string | undefined {
  return text ? kcidbText(text.slice(-MAX_EXCERPT_LENGTH)) : undefined;
}

export function kcidbUri(address: string | undefined): string | undefined {
  if (address === undefined || !URL.canParse(address)) return undefined;
  const { href, origin } = new URL(address);
  if (!href.startsWith(`${origin}/`)) return undefined;
  const escape = (character: string): string => `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
  return origin + href.slice(origin.length).replace(/%(?![0-9a-f]{2})|(?<=#.*)#|[[\]^`{|}\\]/gi, escape);
}

/** `/kernel/ltp lite` becomes `kernel.ltp_lite`. */
export function kcidbPath(...names: string[]): string {
  const segments = names.join('/').slice(0, MAX_PATH_LENGTH).split(/[/.]/);
  return segments
    .map((segment) =>
      segment
        .split(/[^\w-]+/)
        .filter(Boolean)
        .join('_'),
    )
    .filter(Boolean)
    .join('.');
}
