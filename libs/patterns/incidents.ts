// Reads what triage keeps in issues and incidents. Anyone may submit these, so `misc.retort` is checked, not trusted.
import { createHash } from 'node:crypto';
import type { Incident, Issue } from '../../schemas/kcidb/index.ts';
import { IncidentFacts, IssueFacts, type IssueState } from '../../schemas/triage.ts';
import { InputError } from '../errors/index.ts';
import { type Checker, checker } from '../validation/index.ts';

/** The origin of what Retort's triage makes. */
export const ORIGIN = 'retort';

function factsReader<T>(check: Checker<T>): (object: { misc?: Record<string, unknown> }) => Partial<T> {
  return ({ misc }) => {
    try {
      return misc?.retort === undefined ? {} : check(misc.retort);
    } catch (error) {
      if (error instanceof InputError) return {};
      throw error;
    }
  };
}

export const issueFacts = factsReader(checker(IssueFacts, 'exact'));
const claimedFacts = factsReader(checker(IncidentFacts, 'exact'));

/** Only Retort says who made a link, or any submitter could overrule its users. */
export function incidentFacts(incident: Incident): Partial<IncidentFacts> {
  const facts = claimedFacts(incident);
  return incident.origin === ORIGIN ? facts : { ...facts, by: undefined, user: undefined };
}

export function issueState(issue: Issue): IssueState {
  return issueFacts(issue).state ?? 'open';
}

/** KCIDB's way to withdraw an issue: nothing is to blame. */
export function isWithdrawn({ culprit }: Issue): boolean {
  return culprit?.code === false && culprit.tool === false && culprit.harness === false;
}

/** The upstream matcher's recipe for an id, so that the same match is always the same incident. */
export function incidentId(origin: string, issue: { id: string; version: number }, resultId: string): string {
  return `${origin}:${createHash('sha256').update(`${issue.id}${issue.version}${resultId}`).digest('hex')}`;
}

/** Of two words on one link, the one whose rank is greater at the first difference stands. */
function rank(incident: Incident): number[] {
  const { by, turn = 0 } = incidentFacts(incident);
  const denies = Number(incident.present === false);
  return by === 'person' ? [1, turn, 0, denies] : [0, incident.issue_version, turn, denies];
}

function outranks(a: Incident, b: Incident): boolean {
  const other = rank(b);
  const difference = rank(a)
    .map((value, index) => value - (other[index] ?? 0))
    .find((value) => value !== 0);
  return difference === undefined ? a.id > b.id : difference > 0;
}

/** For each issue and result, the last word. A person's stands above all others; else the highest issue version's. */
export function lastWords(incidents: Iterable<Incident>): Incident[] {
  const words = new Map<string, Incident>();
  for (const incident of incidents) {
    const link = JSON.stringify([incident.issue_id, incident.test_id ?? [incident.build_id]]);
    const earlier = words.get(link);
    if (!earlier || outranks(incident, earlier)) words.set(link, incident);
  }
  return [...words.values()];
}

/** The incidents that count: the last words, except those that say "not present". */
export function standingIncidents(incidents: Iterable<Incident>): Incident[] {
  return lastWords(incidents).filter((incident) => incident.present !== false);
}
