import {
  type Build,
  type Checkout,
  type Incident,
  KCIDB_VERSION,
  type KcidbDocument,
  type Test,
} from '../../schemas/kcidb/index.ts';

// The least that KCIDB asks of each object. The origin is the id's first word.

const named = (id: string): { id: string; origin: string } => ({ id, origin: id.slice(0, id.indexOf(':')) });

export const FINISHED = { origin_tests_finish_time: '2026-01-02T03:04:05Z' };

export function kcidb(lists: Omit<KcidbDocument, 'version'>): KcidbDocument {
  return { version: KCIDB_VERSION, ...lists };
}

export function aCheckout(id: string, fields: Partial<Checkout> = {}): Checkout {
  return { ...named(id), ...fields };
}

export function aBuild(id: string, checkoutId: string, fields: Partial<Build> = {}): Build {
  return { ...named(id), checkout_id: checkoutId, ...fields };
}

export function aTest(id: string, buildId: string, fields: Partial<Test> = {}): Test {
  return { ...named(id), build_id: buildId, ...fields };
}

export function anIncident(id: string, issueId: string, fields: Partial<Incident> = {}): Incident {
  return { ...named(id), issue_id: issueId, issue_version: 1, present: true, ...fields };
}
