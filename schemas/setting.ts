import { type TOptional, type TString, Type } from '@sinclair/typebox';

/** A setting that has no flag, because any user can read a process's arguments. */
export function Secret(description: string): TOptional<TString> {
  return Type.Optional(Type.String({ description, writeOnly: true }));
}
