import { type TOptional, type TString, Type } from './types.ts';

/** A setting that has no flag, because any user can read a process's arguments. */
export function Secret(description: string): TOptional<TString> {
  return Type.Optional(Type.String({ description, writeOnly: true }));
}
