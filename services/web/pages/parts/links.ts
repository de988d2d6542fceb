import type { Query } from '../../../../libs/http/client.ts';

/** A template for paths, whose values each stay one segment. */
export function at(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw(
    { raw: parts },
    ...values.map((value) => encodeURIComponent(Buffer.from(String(value)).toString())),
  );
}

export function withQuery(path: string, query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    [value ?? []].flat().map((each): [string, string] => [name, String(each)]),
  );
  return pairs.length > 0 ? `${path}?${new URLSearchParams(pairs).toString()}` : path;
}

/** This page with some parameters changed; `undefined` removes one. */
export function changed(url: URL, changes: Query): string {
  const kept = [...url.searchParams.keys()].map((name) => [name, url.searchParams.getAll(name)] as const);
  return withQuery(url.pathname, { ...Object.fromEntries(kept), ...changes });
}

/** An address that a request names, if it is on this site; else the home page. */
export function localPath(address: string | undefined): string {
  // Browsers read a backslash as a slash, and drop tabs and line breaks.
  return address !== undefined && /^\/(?![/\\])[^\p{Cc}]*$/u.test(address) ? address : '/';
}

/** A submitted URL, if it is safe to link to. */
export function webUrl(address: string | undefined): string | undefined {
  return address !== undefined && /^https?:\/\//i.test(address) && URL.canParse(address)
    ? address
    : undefined;
}

/** The path of a log or file that this instance keeps. */
export function ownFilePath(address: string, publicUrl: string): string | undefined {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  const isOurs = url?.origin === new URL(publicUrl).origin && /^\/(logs|files)\//.test(url.pathname);
  return isOurs ? url.pathname : undefined;
}
