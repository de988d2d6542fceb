import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Commit } from '../../schemas/pipeline.ts';
import { type Ran, run, type RunOptions } from '../process/index.ts';

/** The user's configuration stays, for credentials and proxies; these settings must not depend on it. */
const FIXED_SETTINGS = [
  'core.autocrlf=false',
  'core.fsmonitor=false',
  'core.hooksPath=/dev/null',
  'core.quotePath=false',
  'core.splitIndex=false',
  'apply.ignoreWhitespace=no',
  'apply.whitespace=nowarn',
  'gc.autoDetach=false',
  'i18n.commitEncoding=UTF-8',
  'i18n.logOutputEncoding=UTF-8',
  'log.showSignature=false',
  'protocol.ext.allow=never',
].flatMap((setting) => ['-c', setting]);

const FIXED_ENVIRONMENT = {
  LC_ALL: 'C',
  GIT_TERMINAL_PROMPT: '0',
  // Set when Retort runs from a git hook.
  GIT_DIR: undefined,
  GIT_WORK_TREE: undefined,
  GIT_INDEX_FILE: undefined,
  GIT_OBJECT_DIRECTORY: undefined,
};

export function runGit(args: string[], options: RunOptions = {}): Promise<Ran> {
  const env = { ...process.env, ...FIXED_ENVIRONMENT, ...options.env };
  return run(['git', ...FIXED_SETTINGS, ...args], { ...options, env });
}

/** Hides the user name and password that a URL may hold. */
export function withoutCredentials(text: string): string {
  return text.replace(/\b(https?:\/\/)[^/\s@]+@/gi, '$1');
}

/** A git directory, perhaps with a working tree and an index of the caller's choice. */
export class Git {
  constructor(
    readonly directory: string,
    private readonly options: RunOptions = {},
  ) {}

  using({ index, workTree }: { index: string; workTree?: string }): Git {
    const env = { GIT_INDEX_FILE: index, GIT_WORK_TREE: workTree };
    return new Git(this.directory, { ...this.options, cwd: workTree, env });
  }

  attempt(args: string[], options: RunOptions = {}): Promise<Ran> {
    const env = { GIT_DIR: this.directory, ...this.options.env, ...options.env };
    // Inside someone's repository, `git apply` would count paths from the current folder.
    return runGit(args, { ...this.options, cwd: this.options.cwd ?? this.directory, ...options, env });
  }

  async text(args: string[], options: RunOptions = {}): Promise<string> {
    const { status, stdout, stderr } = await this.attempt(args, options);
    if (status !== 0) throw new Error(withoutCredentials(`git ${args[0] ?? ''} failed: ${stderr.trim()}`));
    return stdout.toString().replace(/\n$/, '');
  }

  /** The hash of a revision, if it is here. */
  async find(revision: string): Promise<string | undefined> {
    const { status, stdout } = await this.attempt([
      'rev-parse',
      '--quiet',
      '--verify',
      '--end-of-options',
      revision,
    ]);
    return status === 0 ? stdout.toString().trim() : undefined;
  }

  async describe(hash: string): Promise<Commit> {
    const [subject = '', author = ''] = (
      await this.text(['log', '-1', '--format=%s%n%an <%ae>', hash])
    ).split('\n');
    return { hash, subject, author };
  }

  /** A patch that `git apply` takes, binary files included. */
  async diff(from: string, to: string): Promise<Buffer> {
    const { status, stdout, stderr } = await this.attempt([
      'diff-tree',
      '--patch',
      '--binary',
      '--full-index',
      from,
      to,
    ]);
    if (status !== 0) throw new Error(`git diff-tree failed: ${stderr.trim()}`);
    return stdout;
  }

  /** Files are written and read byte for byte, whatever a `.gitattributes` in the tree or in a patch says. */
  async ignoreAttributes(): Promise<void> {
    await mkdir(join(this.directory, 'info'), { recursive: true });
    await writeFile(
      join(this.directory, 'info/attributes'),
      '* -text -ident -filter -working-tree-encoding\n',
    );
  }

  /** Both names of a renamed file are listed. `filter` is git's `--diff-filter`. */
  async changedFiles(from: string, to: string, filter = 'ADMT'): Promise<string[]> {
    const names = await this.text([
      'diff-tree',
      '-r',
      '-z',
      '--name-only',
      '--no-renames',
      `--diff-filter=${filter}`,
      from,
      to,
    ]);
    return names.split('\0').filter(Boolean);
  }
}
