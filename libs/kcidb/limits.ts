import { type Fault, InputError } from '../errors/index.ts';
import { pointerSegment } from '../validation/index.ts';
import type { CheckedDocument, Fields } from './check.ts';

/** An object must fit into a message, and into a database record beside its indexed fields. */
export const MAX_OBJECT_BYTES = 4 * 1024 * 1024;
export const MAX_MISC_DEPTH = 100;
/** An id must fit into a URL. */
export const MAX_ID_LENGTH = 1024;

const ID_FIELDS = ['id', 'checkout_id', 'build_id', 'test_id', 'issue_id'];
const LONE_SURROGATE = /\p{Surrogate}/u;

/** The first value that JSON could not give back as it came. */
function unstorable(value: unknown, depth: number): Required<Pick<Fault, 'pointer' | 'message'>> | undefined {
  if (typeof value === 'number' && !Number.isFinite(value))
    return { pointer: '', message: 'the number is too large' };
  if (typeof value !== 'object' || value === null) return undefined;
  if (depth > MAX_MISC_DEPTH)
    return { pointer: '', message: `values nest more than ${MAX_MISC_DEPTH} levels deep` };
  for (const key in value) {
    const child = (value as Fields)[key];
    const fault = typeof child === 'string' ? undefined : unstorable(child, depth + 1);
    if (fault) return { ...fault, pointer: `/${pointerSegment(key)}${fault.pointer}` };
  }
  return undefined;
}

function faultOf(object: Fields): Fault | undefined {
  for (const field of ID_FIELDS) {
    const id = object[field];
    if (typeof id !== 'string') continue;
    if (id.length > MAX_ID_LENGTH) {
      return {
        pointer: `/${field}`,
        message: `an id may have ${MAX_ID_LENGTH} characters, but this has ${id.length}`,
      };
    }
    // The database would store U+FFFD for it, and so take two ids for one.
    if (LONE_SURROGATE.test(id)) return { pointer: `/${field}`, message: 'holds half of a surrogate pair' };
  }
  for (const field of ['version', 'issue_version']) {
    if (field in object && !Number.isSafeInteger(object[field])) {
      return {
        pointer: `/${field}`,
        message: 'must be below 2^53, or it could be taken for another version',
      };
    }
  }
  return unstorable(object, 0);
}

/** Refuses what KCIDB's schema allows but the warehouse could not keep intact. */
export function checkLimits({ lists }: Pick<CheckedDocument, 'lists'>): void {
  for (const [list, objects] of Object.entries(lists)) {
    for (const [index, object] of objects.entries()) {
      const fault = faultOf(object);
      if (fault) throw new InputError({ ...fault, pointer: `/${list}/${index}${fault.pointer ?? ''}` });
    }
  }
}
