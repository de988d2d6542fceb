import { Closed, Type, Word } from '../types.ts';
import { LooseId, v3_0 } from './v3.ts';
import { matching, MAX_EXCERPT_LENGTH, Misc, optional, Origin, Timestamp, Uri, without } from './values.ts';

/** From the worst to the best: a group's status is the first that any member has. */
export const STATUSES = ['FAIL', 'ERROR', 'MISS', 'PASS', 'DONE', 'SKIP'] as const;
export const Status = Word(STATUSES);

const Text = Type.String();
const logged = optional({
  comment: Text,
  log_url: Uri,
  log_excerpt: Type.String({ maxLength: MAX_EXCERPT_LENGTH }),
});
const environment = optional({ comment: Text, misc: Misc });

/** Checkouts replace revisions, comments replace descriptions, and results get log excerpts. */
export const v4_0 = {
  checkouts: {
    ...without(v3_0.revisions, 'description', 'patch_mboxes', 'publishing_time', 'discovery_time'),
    id: LooseId,
    ...logged,
    patchset_files: v3_0.revisions.patch_mboxes,
    ...optional({
      patchset_hash: matching('^([0-9a-f]{64})?$', 'empty, or 64 lower-case hex digits'),
      start_time: Timestamp,
    }),
  },
  builds: { ...without(v3_0.builds, 'description', 'revision_id'), checkout_id: LooseId, ...logged },
  tests: {
    ...without(v3_0.tests, 'description'),
    ...logged,
    environment: Type.Optional(Closed(environment)),
  },
};

const triage = { id: LooseId, origin: Origin, ...optional({ comment: Text, misc: Misc }) };
const IssueVersion = Type.Integer({ minimum: 0 });

/** Adds issues and incidents. */
export const v4_1 = {
  ...v4_0,
  issues: {
    ...triage,
    version: IssueVersion,
    test_status: v4_0.tests.status,
    ...optional({
      report_url: Uri,
      report_subject: Text,
      culprit: Closed(optional({ code: Type.Boolean(), tool: Type.Boolean(), harness: Type.Boolean() })),
      build_valid: Type.Boolean(),
    }),
  },
  incidents: {
    ...triage,
    issue_id: LooseId,
    issue_version: IssueVersion,
    ...optional({ build_id: LooseId, test_id: LooseId, present: Type.Boolean() }),
  },
};

/** Adds the status MISS. */
export const v4_2 = {
  ...v4_1,
  tests: { ...v4_1.tests, status: Type.Optional(Status) },
  issues: { ...v4_1.issues, test_status: Type.Optional(Status) },
};

const stamped = optional({ _timestamp: Timestamp });

/** Adds `_timestamp`. */
export const v4_3 = {
  checkouts: { ...v4_2.checkouts, ...stamped },
  builds: { ...v4_2.builds, ...stamped },
  tests: { ...v4_2.tests, ...stamped },
  issues: { ...v4_2.issues, ...stamped },
  incidents: { ...v4_2.incidents, ...stamped },
};

export const measurement = {
  value: Type.Number(),
  ...optional({ unit: Text, prefix: Word(['metric', 'binary']) }),
};

/** Adds measurements and device-tree compatibles. */
export const v4_4 = {
  ...v4_3,
  tests: {
    ...v4_3.tests,
    ...optional({
      number: Closed(measurement),
      environment: Closed({
        ...environment,
        compatible: Type.Optional(Type.Array(matching('^[^ ]+$', 'text without spaces'))),
      }),
    }),
  },
};

/** Says more about the commit. */
export const v4_5 = {
  ...v4_4,
  checkouts: {
    ...v4_4.checkouts,
    ...optional({
      git_commit_tags: Type.Array(Text),
      git_commit_message: Text,
      git_repository_branch_tip: Type.Boolean(),
    }),
  },
};
