// From terms to the tree of `schemas/job/filter.ts`. Beaker lets a name that it does not know match every system; we refuse it.
import type { Comparison, DistroFilter, HostFilter } from '../../../schemas/job.ts';
import { didYouMean } from '../../text/suggest.ts';
import { type Findings, quote } from '../findings.ts';
import { MAX_FILTER_DEPTH } from '../limits.ts';
import { Leaf, type Term } from './leaves.ts';
import { FIELD_NAMES, GROUPS, OTHER_NAMES, type Scope } from './names.ts';

/** A node of either tree. */
export type Filter =
  | { kind: 'and' | 'or' | 'not' | 'disk'; of: Filter[] }
  | Comparison<string>
  | Extract<HostFilter, { kind: 'keyValue' | 'device' | 'compatibleWithDistro' }>;

function namesIn(scope: Scope): string[] {
  return [...FIELD_NAMES[scope].keys(), ...OTHER_NAMES[scope], ...GROUPS];
}

function advice(name: string, scope: Scope): string {
  const home = (['host', 'system', 'cpu', 'disk', 'distro'] as const).find((other) =>
    namesIn(other).includes(name),
  );
  if (!home) return didYouMean(name, namesIn(scope)) || `; the filters here are ${namesIn(scope).join(', ')}`;
  return `; it belongs in "${home === 'host' || home === 'distro' ? `${home}Requires` : home}"`;
}

function joined(kind: 'and' | 'or', nodes: Filter[]): Filter[] {
  return nodes.flatMap((node) => (node.kind === kind ? node.of : [node]));
}

function group(kind: 'and' | 'or', nodes: Filter[]): Filter | undefined {
  const of = joined(kind, nodes);
  return of.length > 1 ? { kind, of } : of[0];
}

function readTerm(term: Term, scope: Scope, depth: number, findings: Findings): Filter | undefined {
  const { name, place } = term;
  const leaf = new Leaf(term, findings);
  const field = FIELD_NAMES[scope].get(name);
  if (field) return leaf.comparison(field);
  if (!OTHER_NAMES[scope].includes(name) && !GROUPS.includes(name)) {
    findings.refuse(place, `unknown filter ${quote(name)}${advice(name, scope)}`);
    return undefined;
  }
  const children = (inner: Scope): Filter[] => {
    const [attribute] = Object.keys(term.attributes);
    if (attribute) findings.refuse(place, `"${name}" holds other filters, and has no ${quote(attribute)}`);
    return readTerms(term, inner, depth + (GROUPS.includes(name) ? 1 : 0), findings);
  };
  switch (name) {
    case 'and':
    case 'or':
      return group(name, children(scope));
    case 'not': {
      const of = joined('and', children(scope));
      return of.length > 0 ? { kind: 'not', of } : undefined;
    }
    case 'system':
    case 'cpu':
      return group('and', children(name));
    case 'disk':
      return { kind: 'disk', of: joined('and', children('disk')) };
    case 'key_value':
      return leaf.keyValue();
    case 'device':
      return leaf.device();
    case 'compatible_with_distro':
      return leaf.compatibleWithDistro();
    default:
      if (term.attributes.value) findings.warn(place, `the filter "${name}" has no effect`);
      return undefined;
  }
}

function readTerms(parent: Term, scope: Scope, depth: number, findings: Findings): Filter[] {
  if (depth > MAX_FILTER_DEPTH) {
    findings.refuse(parent.place, `filters nest more than ${MAX_FILTER_DEPTH} levels deep`);
    return [];
  }
  return parent.children.flatMap((term) => readTerm(term, scope, depth, findings) ?? []);
}

export function hostFilterOf(root: Term, findings: Findings): HostFilter {
  return { kind: 'and', of: joined('and', readTerms(root, 'host', 0, findings)) } as HostFilter;
}

export function distroFilterOf(root: Term, findings: Findings): DistroFilter {
  return { kind: 'and', of: joined('and', readTerms(root, 'distro', 0, findings)) } as DistroFilter;
}
