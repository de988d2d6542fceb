import { Closed, Type, Word } from '../types.ts';
import { CommitHash, filesNamed, matching, Misc, optional, Origin, Timestamp, Uri } from './values.ts';

export const LooseId = matching('^[a-z0-9_]+:[^\\n]*$', 'an origin, ":" and then one line of text');
const RevisionId = matching(
  '^[0-9a-f]{40}(\\+[0-9a-f]{64})?$',
  'a commit hash, which "+" and a patchset hash may follow',
);
const Files = filesNamed(matching('^[^/]+$', 'a file name without "/"'));
const common = { origin: Origin, ...optional({ description: Type.String(), misc: Misc }) };

export const v3_0 = {
  revisions: {
    id: RevisionId,
    ...common,
    ...optional({
      tree_name: Type.String(),
      git_repository_url: matching('^(https|git)://', 'an https:// or git:// URL', { format: 'uri' }),
      git_repository_branch: Type.String(),
      git_commit_hash: CommitHash,
      git_commit_name: Type.String(),
      patch_mboxes: Files,
      // KCIDB asks no more of a Message-ID than this, and real ones are seldom valid addresses.
      message_id: matching('@', 'a Message-ID, with an "@"'),
      publishing_time: Timestamp,
      discovery_time: Timestamp,
      contacts: Type.Array(Type.String()),
      log_url: Uri,
      valid: Type.Boolean(),
    }),
  },
  builds: {
    id: LooseId,
    revision_id: RevisionId,
    ...common,
    ...optional({
      start_time: Timestamp,
      duration: Type.Number(),
      architecture: matching('^[a-z0-9_]*$', 'lower-case letters, digits and "_"'),
      command: Type.String(),
      compiler: Type.String(),
      input_files: Files,
      output_files: Files,
      config_name: Type.String(),
      config_url: Uri,
      log_url: Uri,
      valid: Type.Boolean(),
    }),
  },
  tests: {
    id: LooseId,
    build_id: LooseId,
    ...common,
    ...optional({
      environment: Closed(optional({ description: Type.String(), misc: Misc })),
      path: matching('^[.a-zA-Z0-9_-]*$', 'letters, digits, ".", "_" and "-"'),
      status: Word(['ERROR', 'FAIL', 'PASS', 'DONE', 'SKIP']),
      waived: Type.Boolean(),
      start_time: Timestamp,
      duration: Type.Number(),
      output_files: Files,
    }),
  },
};
