import { isDeepStrictEqual } from 'node:util';
import { WAIVED_ISSUE } from '../../schemas/kcidb/index.ts';
import type { Fault } from '../errors/index.ts';
import type { CheckedDocument, Fields } from './check.ts';
import { waiverOf } from './upgrade.ts';

/** The origin that an id belongs to. An upgrade from version 3 makes ids of the form `_:<origin>:<hash>`. */
function ownerOf(id: string): string {
  const [prefix = '', next = '', rest = ''] = id.split(':', 3);
  return prefix === '_' && /^[0-9a-f]{40}/.test(rest) ? next : prefix;
}

/** What an upgrade adds for a waived test has the origin `_`, which nobody owns. */
function isOwnWaiver(object: Fields, mayWrite: (origin: string) => boolean): boolean {
  const { test_id: testId } = object;
  if (typeof testId !== 'string') return isDeepStrictEqual({ ...object }, WAIVED_ISSUE);
  return mayWrite(ownerOf(testId)) && isDeepStrictEqual({ ...object }, waiverOf(testId));
}

/**
 * The first object that belongs to an origin which the sender may not write. The id counts as well as the `origin`
 * field: it is the id that decides which stored object is changed.
 */
export function foreignObject(
  { lists }: CheckedDocument,
  mayWrite: (origin: string) => boolean,
): Fault | undefined {
  for (const [list, objects] of Object.entries(lists)) {
    for (const [index, object] of objects.entries()) {
      const origin = String(object.origin);
      const owner = list === 'revisions' ? origin : ownerOf(String(object.id));
      if ((mayWrite(origin) && mayWrite(owner)) || isOwnWaiver(object, mayWrite)) continue;
      const [field, refused] = mayWrite(origin) ? ['id', owner] : ['origin', origin];
      return {
        pointer: `/${list}/${index}/${field}`,
        message: `this token may not write the origin "${refused}"`,
      };
    }
  }
  return undefined;
}
