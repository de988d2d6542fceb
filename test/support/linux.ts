// Real Linux for the slow check and the benchmark: Debian's linux-source-6.1 as a git repository in the user's
// cache folder. It stays there, and so do its objects, so that only the first run builds from nothing.
import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { xdgFolder } from '../../libs/config/file.ts';
import { packageFile } from '../../libs/paths/index.ts';
import { GIT_ENVIRONMENT } from './repository.ts';

const SOURCE = '/usr/src/linux-source-6.1.tar.xz';

export type Replacement = [file: string, from: string, to: string];

export class Linux {
  readonly repo = join(xdgFolder('cache'), 'samples/linux.git');
  /** Holds the example tree `tiny`, pointed at this repository and its tag `base`. */
  readonly treesDir = mkdtempSync(join(tmpdir(), 'retort-linux-'));

  constructor() {
    if (!existsSync(this.repo)) this.create();
    cpSync(packageFile('examples/trees/kunit.config'), join(this.treesDir, 'kunit.config'));
    const tree = readFileSync(packageFile('examples/trees/tiny.yaml'), 'utf8');
    writeFileSync(
      join(this.treesDir, 'tiny.yaml'),
      tree.replace(/^repo:.*\nref:.*/m, `repo: ${this.repo}\nref: base`),
    );
  }

  git(args: string[], input?: string, env: Record<string, string> = {}): string {
    const options = {
      input,
      env: { ...GIT_ENVIRONMENT, GIT_DIR: this.repo, ...env },
      encoding: 'utf8',
    } as const;
    return execFileSync('git', args, options);
  }

  commit(parent: string, subject: string, [file, from, to]: Replacement): string {
    const git = (args: string[], input?: string): string =>
      this.git(args, input, { GIT_INDEX_FILE: join(this.treesDir, 'index') }).trim();
    const text = this.git(['show', `${parent}:${file}`]);
    if (!text.includes(from)) throw new Error(`${file} has no "${from}"`);
    git(['read-tree', parent]);
    git([
      'update-index',
      '--cacheinfo',
      `100644,${git(['hash-object', '-w', '--stdin'], text.replace(from, to))},${file}`,
    ]);
    return git(['commit-tree', '-p', parent, '-m', subject, git(['write-tree'])]);
  }

  patch(subject: string, replacement: Replacement): string {
    return this.git([
      'format-patch',
      '--stdout',
      '--thread',
      '-1',
      this.commit('base', subject, replacement),
    ]);
  }

  remove(): void {
    rmSync(this.treesDir, { recursive: true });
  }

  private create(): void {
    if (!existsSync(SOURCE))
      throw new Error("This needs Debian's packages linux-source-6.1, flex, bison, bc and libelf-dev.");
    const partial = `${this.repo}.partial`;
    const env = { GIT_DIR: join(partial, 'git'), GIT_WORK_TREE: join(partial, 'linux-source-6.1') };
    rmSync(partial, { recursive: true, force: true });
    mkdirSync(partial, { recursive: true });
    execFileSync('tar', ['-xf', SOURCE, '-C', partial]);
    this.git(['init', '--quiet', '--bare', '--initial-branch=main'], '', { GIT_DIR: env.GIT_DIR });
    // Straight into one pack; and Debian's .gitignore ignores everything.
    this.git(
      ['-c', 'core.bigFileThreshold=1', '-c', 'core.compression=1', 'add', '--all', '--force'],
      '',
      env,
    );
    this.git(['commit', '--quiet', '--message', 'Linux 6.1'], '', env);
    this.git(['tag', 'base'], '', env);
    renameSync(env.GIT_DIR, this.repo);
    rmSync(partial, { recursive: true });
  }
}
