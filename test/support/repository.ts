import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { packageFile } from '../../libs/paths/index.ts';

export const GIT_ENVIRONMENT = {
  PATH: process.env.PATH,
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_AUTHOR_NAME: 'Zoë Example',
  GIT_AUTHOR_EMAIL: 'zoe@example.org',
  GIT_COMMITTER_NAME: 'Example Maintainer',
  GIT_COMMITTER_EMAIL: 'maintainer@example.org',
};

/** By file: its new content, a text to replace in it, or null to remove it. */
export type Edits = Record<string, string | Buffer | [from: string, to: string] | null>;

/** A small git repository that stands in for Linux. Its "kernel" holds strings such as `<mm.alloc pass>`. */
export class Repository {
  constructor(readonly path: string) {
    cpSync(packageFile('test/support/samples/stand-in'), path, { recursive: true });
    this.git('init', '--quiet', '--initial-branch=main');
    this.commit('Start', {});
  }

  git(...args: string[]): string {
    return execFileSync('git', args, { cwd: this.path, env: GIT_ENVIRONMENT, encoding: 'utf8' }).trimEnd();
  }

  commit(subject: string, edits: Edits): string {
    for (const [name, edit] of Object.entries(edits)) {
      const file = join(this.path, name);
      mkdirSync(dirname(file), { recursive: true });
      if (edit === null) rmSync(file);
      else
        writeFileSync(
          file,
          Array.isArray(edit) ? readFileSync(file, 'utf8').replace(edit[0], () => edit[1]) : edit,
        );
    }
    this.git('-c', 'core.safecrlf=false', 'add', '--all');
    this.git('commit', '--quiet', '--allow-empty', '--message', subject);
    return this.git('rev-parse', 'HEAD');
  }

  /** The mbox of these commits on `main`, which stays where it is. */
  series(commits: Record<string, Edits>, ...options: string[]): Buffer {
    this.git('checkout', '--quiet', '--detach', 'main');
    for (const [subject, edits] of Object.entries(commits)) this.commit(subject, edits);
    const mbox = execFileSync('git', ['format-patch', '--stdout', '--thread', ...options, 'main'], {
      cwd: this.path,
      env: GIT_ENVIRONMENT,
    });
    this.git('checkout', '--quiet', 'main');
    return mbox;
  }
}
