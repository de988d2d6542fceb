// restraintd knows only tasks that it can fetch, so an inline script is offered as one.
import { gzipSync } from 'node:zlib';
import { Header } from 'tar/header';
import type { BuiltinTask, OrderedTask } from '../../../schemas/job.ts';

const BLOCK = 512;

/** The built-in tasks that make sense without Retort's harness. */
const PLAIN_BUILTINS: Partial<Record<BuiltinTask, string>> = {
  'check-install': 'uname -a',
  command: 'eval "$CMDS_TO_RUN"',
};

/** The task as one shell script, if it can be one. */
export function scriptOf({ run, builtin }: OrderedTask): string | undefined {
  return run ?? (builtin && PLAIN_BUILTINS[builtin]);
}

function entry(path: string, text: string): Buffer[] {
  const content = Buffer.from(text);
  const block = Buffer.alloc(BLOCK);
  new Header({
    path,
    type: 'File',
    mode: 0o755,
    uid: 0,
    gid: 0,
    size: content.length,
    mtime: new Date(0),
  }).encode(block);
  return [block, content, Buffer.alloc(-content.length & (BLOCK - 1))];
}

export function taskArchive(task: OrderedTask): Buffer {
  const script = scriptOf(task) ?? `echo "This task needs Retort's own harness."; exit 1`;
  return gzipSync(
    Buffer.concat([
      // restraintd refuses metadata without a name.
      ...entry('metadata', '[General]\nname=script\n[restraint]\nentry_point=./run\n'),
      ...entry('run', script.startsWith('#!') ? script : `#!/bin/bash\n${script}\n`),
      Buffer.alloc(2 * BLOCK),
    ]),
  );
}
