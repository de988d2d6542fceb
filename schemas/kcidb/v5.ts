import { Closed, Type } from '../types.ts';
import { measurement, Status, v4_5 } from './v4.ts';
import { filesNamed, matching, MAX_EXCERPT_LENGTH, Misc, optional, Timestamp, without } from './values.ts';

const Id = matching('^[a-z0-9_]+:[^\\0]*$', 'an origin, ":" and then text without U+0000');
const Text = matching('^[^\\0]*$', 'text without U+0000');
const Files = filesNamed(matching('^[^/\\0]+$', 'a file name without "/" or U+0000'));
const Path = matching(
  '^([a-zA-Z0-9_-]+(\\.[a-zA-Z0-9_-]+)*)?$',
  'words of letters, digits, "_" and "-", joined by single dots',
);
const common = { id: Id, comment: Type.Optional(Text) };
const logged = {
  ...common,
  log_excerpt: Type.Optional({ ...Text, maxLength: MAX_EXCERPT_LENGTH } as typeof Text),
};

/** Builds get a status, waivers become incidents, and text, paths and repository URLs get stricter. */
export const v5_0 = {
  checkouts: {
    ...without(v4_5.checkouts, 'contacts'),
    ...logged,
    ...optional({
      tree_name: Text,
      git_repository_url: matching('^https://', 'an https:// URL', { format: 'uri' }),
      git_repository_branch: Text,
      git_commit_name: Text,
      git_commit_tags: Type.Array(Text),
      git_commit_message: Text,
      patchset_files: Files,
    }),
  },
  builds: {
    ...without(v4_5.builds, 'valid'),
    ...logged,
    checkout_id: Id,
    ...optional({
      status: Status,
      command: Text,
      compiler: Text,
      config_name: Text,
      input_files: Files,
      output_files: Files,
    }),
  },
  tests: {
    ...without(v4_5.tests, 'waived'),
    ...logged,
    build_id: Id,
    ...optional({
      path: Path,
      output_files: Files,
      number: Closed({ ...measurement, unit: Type.Optional(Text) }),
      environment: Closed(
        optional({
          comment: Text,
          misc: Misc,
          compatible: Type.Array(matching('^[^ \\0]+$', 'text without spaces or U+0000')),
        }),
      ),
    }),
  },
  issues: {
    ...without(v4_5.issues, 'build_valid', 'test_status'),
    ...common,
    report_subject: Type.Optional(Text),
  },
  incidents: { ...v4_5.incidents, ...common, issue_id: Id, ...optional({ build_id: Id, test_id: Id }) },
};

/** An origin can say that it has finished with a checkout. */
export const v5_1 = {
  ...v5_0,
  checkouts: {
    ...v5_0.checkouts,
    ...optional({ origin_builds_finish_time: Timestamp, origin_tests_finish_time: Timestamp }),
  },
};

/** Issues get categories. */
export const v5_2 = { ...v5_1, issues: { ...v5_1.issues, categories: Type.Optional(Type.Array(Path)) } };

/** Tests get input files. */
export const v5_3 = { ...v5_2, tests: { ...v5_2.tests, input_files: Type.Optional(Files) } };
