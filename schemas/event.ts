import type { TSchema } from './types.ts';

export interface EventDefinition<S extends TSchema = TSchema> {
  description: string;
  /** The schema of the message's `object`. */
  object: S;
}

export function event<S extends TSchema>(description: string, object: S): EventDefinition<S> {
  return { description, object };
}
