// The kinds of value that KCIDB's fields hold, in every version.
import type { TArray, TOptionalWithFlag, TString } from '@sinclair/typebox';
import { Closed, type TObject, type TSchema, Type } from '../types.ts';

type Fields = Record<string, TSchema>;
type Optional<T extends Fields> = { [K in keyof T]: TOptionalWithFlag<T[K], true> };

export function optional<T extends Fields>(fields: T): Optional<T> {
  return Object.fromEntries(
    Object.entries(fields).map(([name, schema]) => [name, Type.Optional(schema)]),
  ) as Optional<T>;
}

export function without<T extends object, K extends keyof T & string>(fields: T, ...names: K[]): Omit<T, K> {
  return Object.fromEntries(Object.entries(fields).filter(([name]) => !names.includes(name as K))) as Omit<
    T,
    K
  >;
}

/** What each pattern asks for, in words, for error messages. */
export const PATTERN_MEANINGS = new Map<string, string>();

export function matching(pattern: string, meaning: string, options: object = {}): TString {
  PATTERN_MEANINGS.set(pattern, meaning);
  return Type.String({ pattern, ...options });
}

export const MAX_EXCERPT_LENGTH = 16_384;

export const Origin = matching('^[a-z0-9_]+$', 'lower-case letters, digits and "_"');
export const Uri = Type.String({ format: 'uri' });
export const CommitHash = matching('^[0-9a-f]{40}$', '40 lower-case hex digits');
export const Misc = Type.Unsafe<Record<string, unknown>>({ type: 'object' });
// The format alone would let a space stand for "T", and "+0000" for "+00:00".
export const Timestamp = matching(
  '^\\d{4}-\\d\\d-\\d\\d[Tt][\\d:.]+([Zz]|[+-]\\d\\d:\\d\\d)$',
  'an RFC 3339 time with a zone, like 2026-01-02T03:04:05Z',
  { format: 'date-time' },
);

export function filesNamed(name: TString): TArray<TObject<{ name: TString; url: TString }>> {
  return Type.Array(Closed({ name, url: Uri }));
}
