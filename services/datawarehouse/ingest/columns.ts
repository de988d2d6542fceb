// Which fields of an object are copied beside its text, for the indexes.
import { isFailure } from '../../../libs/kcidb/status.ts';
import type { Build, Checkout, Incident, Issue, Test } from '../../../schemas/kcidb/index.ts';
import type {
  BuildRecord,
  CheckoutRecord,
  IncidentRecord,
  IssueRecord,
  ObjectRecord,
  TestRecord,
} from '../records.ts';

export type Columns<R> = Omit<R, keyof ObjectRecord>;

/** Free text is indexed by its beginning, so that no index key or tally can grow large. */
export const MAX_COLUMN_LENGTH = 512;

export function column<T extends string | undefined>(text: T): T {
  return (
    text !== undefined && text.length > MAX_COLUMN_LENGTH ? text.slice(0, MAX_COLUMN_LENGTH) : text
  ) as T;
}

function branchKey({ origin, git_repository_url, tree_name, git_repository_branch }: Checkout): string {
  return [origin, git_repository_url ?? tree_name ?? '', git_repository_branch ?? ''].map(column).join(' ');
}

export function issueKey(id: string, version: number): string {
  return `${version}:${id}`;
}

/** RFC 3339 has a 60th second, which `Date` does not. */
export function timeOf(text: string | undefined): Date | undefined {
  if (text === undefined) return undefined;
  const time = Date.parse(text);
  const known = Number.isNaN(time) ? Date.parse(text.replace(/(T\d\d:\d\d):60/i, '$1:59')) : time;
  return Number.isNaN(known) ? undefined : new Date(known);
}

export function checkoutColumns(checkout: Checkout): Columns<CheckoutRecord> {
  return {
    branchKey: branchKey(checkout),
    tree: column(checkout.tree_name),
    url: column(checkout.git_repository_url),
    branch: column(checkout.git_repository_branch),
    commit: checkout.git_commit_hash,
    patchset: checkout.patchset_hash,
  };
}

export function buildColumns(build: Build, triaged: boolean): Columns<BuildRecord> {
  return {
    checkoutId: build.checkout_id,
    status: build.status,
    triaged: isFailure(build.status) ? triaged : undefined,
    architecture: column(build.architecture),
    compiler: column(build.compiler),
    config: column(build.config_name),
  };
}

const MAX_COMPATIBLES = 32;

export function testColumns(test: Test, triaged: boolean): Columns<TestRecord> {
  const { misc, compatible } = test.environment ?? {};
  const own = test.misc?.retort as { labFault?: unknown } | null | undefined;
  return {
    buildId: test.build_id,
    path: test.path ?? '',
    status: test.status,
    triaged: isFailure(test.status) ? triaged : undefined,
    platform: column(
      typeof misc?.platform === 'string' && misc.platform !== '' ? misc.platform : compatible?.[0],
    ),
    compatible: compatible?.slice(0, MAX_COMPATIBLES).map(column),
    labFault: own?.labFault ? true : undefined,
  };
}

export function issueColumns(issue: Issue): Columns<IssueRecord> {
  return { issueId: issue.id, version: issue.version };
}

export function incidentColumns(incident: Incident): Columns<IncidentRecord> {
  return {
    issueId: incident.issue_id,
    issueVersion: incident.issue_version,
    testId: incident.test_id,
    buildId: incident.build_id,
    present: incident.present,
  };
}
