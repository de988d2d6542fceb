// TypeBox builds plain JSON Schema, and gives each schema its TypeScript type through `Static`.
import {
  type ObjectOptions,
  type SchemaOptions,
  type TObject,
  type TProperties,
  type TUnsafe,
  Type,
} from '@sinclair/typebox';

export { type Static, type TObject, type TSchema, Type } from '@sinclair/typebox';

/** One of some words. Unlike a union of literals, it fails with a single clear message. */
export function Word<const T extends string>(words: readonly T[], options: SchemaOptions = {}): TUnsafe<T> {
  return Type.Unsafe<T>({ type: 'string', enum: words, ...options });
}

/** An object that refuses unknown fields: for what people write. Events stay open, so that they can grow. */
export function Closed<T extends TProperties>(properties: T, options: ObjectOptions = {}): TObject<T> {
  return Type.Object(properties, { ...options, additionalProperties: false });
}

export const Time = Type.String({ format: 'date-time' });

/** An optional field, for schemas that have many. */
export const maybe = Type.Optional.bind(Type);
