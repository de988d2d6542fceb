import { Ajv2020, type ErrorObject, type ValidateFunction } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import type { Static, TSchema } from '../../schemas/types.ts';
import { type Fault, InputError } from '../errors/index.ts';
import { didYouMean } from '../text/suggest.ts';

const MAX_FAULTS = 50;

function createAjv(options: { coerceTypes?: 'array'; useDefaults?: boolean; allErrors?: boolean }): Ajv2020 {
  // The schemas are our own and typed, so checking them at every start would only cost time.
  return formats.default(
    new Ajv2020({
      ...options,
      verbose: true,
      strict: false,
      validateSchema: false,
      meta: false,
      discriminator: true,
    }),
  );
}

const engines = {
  /** Changes nothing, and stops at the first fault: for bulk data and events. */
  exact: createAjv({}),
  /** Fills in defaults, and lists every fault: for what people write. */
  document: createAjv({ useDefaults: true, allErrors: true }),
  /** Also reads numbers, booleans and lists from text: for query strings, forms and the environment. */
  text: createAjv({ useDefaults: true, allErrors: true, coerceTypes: 'array' }),
};

export function pointerSegment(key: string): string {
  return key.replaceAll('~', '~0').replaceAll('/', '~1');
}

function quoted(value: unknown): string {
  const text = value === undefined ? 'nothing' : JSON.stringify(value);
  return text.length > 60 ? `${text.slice(0, 59)}…` : text;
}

function faultOf(error: ErrorObject): Fault {
  const { keyword, instancePath: pointer, data } = error;
  const params = error.params as Record<string, unknown>;
  switch (keyword) {
    case 'additionalProperties': {
      const field = String(params.additionalProperty);
      const known = Object.keys((error.parentSchema?.properties ?? {}) as object);
      return {
        pointer: `${pointer}/${pointerSegment(field)}`,
        message: `unknown field ${quoted(field)}${didYouMean(field, known)}`,
      };
    }
    case 'required':
      return { pointer, message: `the field ${quoted(params.missingProperty)} is missing` };
    case 'enum':
      return {
        pointer,
        message: `${quoted(data)} is not one of ${(params.allowedValues as unknown[]).join(', ')}`,
      };
    default: {
      const shown =
        (typeof data === 'object' && data !== null) || error.parentSchema?.writeOnly
          ? ''
          : `, but is ${quoted(data)}`;
      return { pointer, message: `${error.message ?? 'is not valid'}${shown}` };
    }
  }
}

function faultsOf(errors: ErrorObject[]): Fault[] {
  // A failed union repeats what its branches have said already.
  const specific = errors.filter(({ keyword }) => !['anyOf', 'oneOf', 'if'].includes(keyword));
  const faults = (specific.length > 0 ? specific : errors).slice(0, MAX_FAULTS).map(faultOf);
  return [...new Map(faults.map((fault) => [`${fault.pointer ?? ''} ${fault.message}`, fault])).values()];
}

/** Returns the value, typed, or throws an InputError that points at each fault. */
export type Checker<T> = (value: unknown) => T;

/** The schema is compiled on first use, so declaring a checker costs nothing at start. */
export function checker<S extends TSchema>(
  schema: S,
  mode: keyof typeof engines = 'document',
): Checker<Static<S>> {
  let validate: ValidateFunction | undefined;
  return (value) => {
    validate ??= engines[mode].compile(schema);
    if (!validate(value)) throw new InputError(faultsOf(validate.errors ?? []));
    return value;
  };
}
