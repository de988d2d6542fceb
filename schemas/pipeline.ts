import { Address, ARCHES, GitRef, Name } from './trees.ts';
import { Closed, type Static, Time, Type, Word } from './types.ts';

const MAX_PATCH_SOURCES = 500;

const HttpUrl = Type.String({ pattern: '^https?://[^\\s"<>]+$', maxLength: 2000 });
const Recipients = Type.Optional(
  Type.Array(Address, { maxItems: 100, description: 'More recipients of the mail.' }),
);

export const PatchSource = Closed(
  {
    url: Type.Optional(Type.String({ ...HttpUrl, description: 'An mbox on an allowed host.' })),
    text: Type.Optional(Type.String({ description: 'An mbox or a diff.' })),
    base64: Type.Optional(Type.String({ description: 'The same, for bytes that are not UTF-8.' })),
    mergeRef: Type.Optional(
      Type.String({ ...GitRef, description: "A ref of the tree's repository, to merge." }),
    ),
    name: Type.Optional(Type.String({ maxLength: 255, description: 'What messages call it.' })),
  },
  { description: 'Exactly one of `url`, `text`, `base64` and `mergeRef`.' },
);
export type PatchSource = Static<typeof PatchSource>;

export const BuiltKernel = Closed({
  url: Type.String({
    ...HttpUrl,
    description: 'A boot image, a tarball of `make targz-pkg`, an RPM or a Debian package.',
  }),
  package: Type.Optional(
    Type.String({ ...HttpUrl, description: 'Beside a boot image: what systems other than QEMU install.' }),
  ),
  initrd: Type.Optional(HttpUrl),
  arch: Type.Optional(Word(ARCHES, { description: "By default, that of the tree's first build." })),
  release: Type.Optional(
    Type.String({ pattern: '^[\\w.+~-]{1,64}$', description: 'What `uname -r` prints.' }),
  ),
});
export type BuiltKernel = Static<typeof BuiltKernel>;

/** The body of `POST /api/v1/pipelines`, which honours `Idempotency-Key` and answers 201 `{id}`. */
export const PipelineRequest = Closed({
  tree: Name,
  ref: Type.Optional(GitRef),
  patches: Type.Optional(
    Type.Array(PatchSource, { maxItems: MAX_PATCH_SOURCES, description: 'Applied in order.' }),
  ),
  kernel: Type.Optional(BuiltKernel),
  builds: Type.Optional(Type.Array(Name, { minItems: 1, description: "Only these of the tree's builds." })),
  tests: Type.Optional(
    Type.Array(Name, { minItems: 1, description: 'These tests, whatever the patches touch.' }),
  ),
  cc: Recipients,
});
export type PipelineRequest = Static<typeof PipelineRequest>;

/** The body of `POST /api/v1/bisections`. */
export const BisectionRequest = Closed({
  tree: Name,
  good: GitRef,
  bad: GitRef,
  build: Type.Optional(Type.String({ ...Name, description: 'Needed if the tree has several builds.' })),
  test: Type.Optional(
    Type.String({
      pattern: '^[\\w-]+(\\.[\\w-]+)*$',
      maxLength: 1000,
      description: 'The KCIDB path of the failing test or case. Without it, the build is what fails.',
    }),
  ),
  cc: Recipients,
});
export type BisectionRequest = Static<typeof BisectionRequest>;

const Text = Type.Optional(Type.String());
const Submitter = Type.Object({ name: Type.String(), email: Text });
export type Submitter = Static<typeof Submitter>;

/** `fail` is the code's doing, `error` the infrastructure's. */
export const StageStatus = Word(['waiting', 'running', 'pass', 'fail', 'error', 'skip']);
export type StageStatus = Static<typeof StageStatus>;

const stage = {
  status: StageStatus,
  summary: Type.Optional(Type.String({ description: 'One line: what it is doing, or why it did not pass.' })),
  excerpt: Type.Optional(Type.String({ description: 'The conflict, or the first real error.' })),
  logUrl: Text,
};

export const Commit = Type.Object({ hash: Type.String(), subject: Type.String(), author: Type.String() });
export type Commit = Static<typeof Commit>;

export const PipelineBuild = Type.Object({
  name: Type.String(),
  arch: Type.String(),
  buildId: Type.String({ description: 'Its KCIDB id.' }),
  ...stage,
  release: Text,
  offline: Type.Optional(Type.Boolean({ description: 'The kernel is configured without TCP/IP.' })),
  kernel: Type.Optional(Type.Object({ url: Text, package: Text, initrd: Text })),
  tests: Type.Array(Type.Object({ name: Type.String(), chosen: Type.Boolean(), reason: Type.String() })),
  testing: Type.Object({ ...stage, jobId: Type.Optional(Type.Integer()) }),
});
export type PipelineBuild = Static<typeof PipelineBuild>;

export const PipelineFailure = Type.Object({
  id: Type.String({ description: 'The KCIDB id of the build or test.' }),
  build: Type.String({ description: "The build's name." }),
  path: Type.Optional(Type.String({ description: "The test's path; absent if the build failed." })),
  cause: Word(['patch', 'base', 'tree', 'known issue', 'infrastructure', 'undecided'], {
    description:
      '`patch`: the unpatched base does not fail so. `base`: it does. `tree`: there is no patch. ' +
      '`undecided`: the base could not be tested.',
  }),
  reason: Type.String({ description: 'A sentence that gives the evidence for the cause.' }),
  excerpt: Text,
  logUrl: Text,
});
export type PipelineFailure = Static<typeof PipelineFailure>;

export const Pipeline = Type.Object({
  id: Type.Integer(),
  purpose: Word(['request', 'watch', 'base', 'bisection'], {
    description: '`base` and `bisection` pipelines serve their `parent`, and cause no mail.',
  }),
  parent: Type.Optional(Type.Integer()),
  status: Word(['merging', 'running', 'comparing', 'finished']),
  result: Type.Optional(
    Word(['pass', 'fail', 'error', 'cancelled'], {
      description:
        '`fail`: a conflict, or a failure caused by `patch` or `tree`. `error`: no verdict was reached.',
    }),
  ),
  summary: Type.Optional(Type.String({ description: 'The result in one sentence.' })),
  tree: Type.String(),
  repo: Type.String(),
  ref: Type.String(),
  commit: Type.Optional(Commit),
  patches: Type.Array(Type.Object({ subject: Type.String(), url: Text })),
  subject: Type.Optional(Type.String({ description: 'Of the cover letter, or else the first patch.' })),
  messageId: Type.Optional(Type.String({ description: 'Of the same mail, without angle brackets.' })),
  submitter: Submitter,
  cc: Type.Array(Type.String()),
  checkoutId: Type.String(),
  basePipeline: Type.Optional(
    Type.Integer({ description: 'The rerun of the failures without the patches.' }),
  ),
  merge: Type.Object(stage),
  builds: Type.Array(PipelineBuild),
  failures: Type.Array(PipelineFailure, { description: 'At most 200, those that decide the result first.' }),
  submittedAt: Time,
  finishedAt: Type.Optional(Time),
});
export type Pipeline = Static<typeof Pipeline>;

export const BisectionStep = Type.Object({
  commit: Commit,
  pipeline: Type.Integer(),
  outcome: Type.Optional(Word(['good', 'bad', 'skip'], { description: 'Absent while it runs.' })),
  note: Text,
});
export type BisectionStep = Static<typeof BisectionStep>;

export const Bisection = Type.Object({
  id: Type.Integer(),
  status: Word(['running', 'finished']),
  result: Type.Optional(
    Word(['found', 'ambiguous', 'unstable', 'not reproduced', 'error', 'cancelled'], {
      description: '`ambiguous`: commits that could not be tested hide the culprit among `suspects`.',
    }),
  ),
  summary: Type.Optional(Type.String({ description: 'The result in one sentence.' })),
  tree: Type.String(),
  repo: Type.String(),
  branch: Text,
  good: Type.String(),
  bad: Type.String(),
  build: Type.String(),
  test: Text,
  culprit: Type.Optional(Commit),
  suspects: Type.Array(Commit),
  excerpt: Type.Optional(Type.String({ description: 'From the failure on the culprit.' })),
  logUrl: Text,
  steps: Type.Array(BisectionStep),
  submitter: Submitter,
  cc: Type.Array(Type.String()),
  submittedAt: Time,
  finishedAt: Type.Optional(Time),
});
export type Bisection = Static<typeof Bisection>;

export const Watch = Type.Object({
  tree: Type.String(),
  branch: Type.String(),
  commit: Type.Optional(Type.String({ description: 'The tip when it was last looked at.' })),
  pipeline: Type.Optional(Type.Integer()),
  checkedAt: Type.Optional(Time),
  problem: Text,
});
export type Watch = Static<typeof Watch>;
