import {
  type TArray,
  type TNull,
  type TObject,
  type TSchema,
  type TString,
  type TUnion,
  Type,
} from '@sinclair/typebox';

export interface Page<T> {
  items: T[];
  next: string | null;
}

export function Page<S extends TSchema>(
  item: S,
): TObject<{ items: TArray<S>; next: TUnion<[TString, TNull]> }> {
  return Type.Object({
    items: Type.Array(item),
    next: Type.Union([Type.String(), Type.Null()], { description: 'The `cursor` of the next page.' }),
  });
}

/** Spread these into the query of a list. */
export const pageQuery = {
  limit: Type.Integer({ minimum: 1, maximum: 1000, default: 100 }),
  cursor: Type.Optional(Type.String({ maxLength: 4096, description: 'The `next` of the page before.' })),
};
