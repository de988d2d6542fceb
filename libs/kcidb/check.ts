import { PATTERN_MEANINGS } from '../../schemas/kcidb/values.ts';
import { VERSIONS } from '../../schemas/kcidb/versions.ts';
import { Closed, Type } from '../../schemas/types.ts';
import { type Fault, InputError } from '../errors/index.ts';
import { checker } from '../validation/index.ts';

export type Fields = Record<string, unknown>;

/** A document that is valid for the version that it declares. */
export interface CheckedDocument {
  version: string;
  major: number;
  lists: Record<string, Fields[]>;
}

const checkEnvelope = checker(
  Type.Object({ version: Closed({ major: Type.Integer(), minor: Type.Optional(Type.Integer()) }) }),
);

function inWords(fault: Fault): Fault {
  const [, pattern = '', rest = ''] = /^must match pattern "(.*?)"(, but is .*)$/s.exec(fault.message) ?? [];
  const meaning = PATTERN_MEANINGS.get(pattern);
  return meaning === undefined ? fault : { ...fault, message: `must be ${meaning}${rest}` };
}

function faultFinder(lists: (typeof VERSIONS)[string]): (document: unknown) => Fault[] {
  const arrays = Object.entries(lists).map(
    ([name, fields]) => [name, Type.Optional(Type.Array(Closed(fields)))] as const,
  );
  const schema = Closed({ version: Type.Unknown(), ...Object.fromEntries(arrays) });
  // Listing every fault is slower, so only a document that is known to have one pays for it.
  const checks = [checker(schema, 'exact'), checker(schema)];
  return (document) => {
    let faults: Fault[] = [];
    for (const check of checks) {
      try {
        check(document);
        break;
      } catch (error) {
        // The stack overflows on a value that nests thousands deep, or on a URL or path of megabytes.
        if ((error as Error).name === 'RangeError')
          throw new InputError('a value is far too long, or nests far too deep');
        if (!(error instanceof InputError)) throw error;
        faults = error.faults.map(inWords);
      }
    }
    return faults;
  };
}

const FINDERS = new Map(Object.entries(VERSIONS).map(([version, lists]) => [version, faultFinder(lists)]));

export function faultsFor(version: string, document: unknown): Fault[] {
  const known = [...FINDERS.keys()].join(', ');
  const unknown = { pointer: '/version', message: `version ${version} is not one of ${known}` };
  return FINDERS.get(version)?.(document) ?? [unknown];
}

/** Says so when a field is refused only because the document declares too old a version. */
function withVersionHint(fault: Fault, declared: string): Fault {
  const [, list = '', , field] = fault.pointer?.split('/') ?? [];
  if (!fault.message.startsWith('unknown field') || (fault.pointer?.split('/').length ?? 0) > 4) return fault;
  const knowing = Object.entries(VERSIONS)
    .filter(
      ([, lists]) =>
        Object.hasOwn(lists, list) && (field === undefined || Object.hasOwn(lists[list] ?? {}, field)),
    )
    .map(([version]) => version);
  if (knowing.length === 0) return fault;
  const range = [...new Set([knowing[0], knowing.at(-1)])].join(' to ');
  return {
    ...fault,
    message: `unknown field "${field ?? list}" in version ${declared}; it belongs to ${range}`,
  };
}

/** Checks a parsed document against the exact version that it declares. */
export function checkDocument(document: unknown): CheckedDocument {
  const { version: declared, ...lists } = checkEnvelope(document);
  const version = `${declared.major}.${declared.minor ?? 0}`;
  const faults = faultsFor(version, document);
  if (faults.length > 0) throw new InputError(faults.map((fault) => withVersionHint(fault, version)));
  return { version, major: declared.major, lists };
}
