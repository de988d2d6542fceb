import type { Command } from 'commander';
import { InputError } from '../../libs/errors/index.ts';
import type { Bisection, BisectionRequest } from '../../schemas/pipeline.ts';
import { addInstanceFlags, connect } from '../instance.ts';
import { printJson } from '../output.ts';
import { bisectionDoing, bisectionText, followed, print } from '../pipeline-text.ts';
import { collect, count } from '../stage.ts';

const BISECTIONS = '/api/v1/bisections';
const EXIT_STATUS = { found: 0, ambiguous: 1, unstable: 1, 'not reproduced': 1, error: 2, cancelled: 2 };

interface Options extends Partial<BisectionRequest> {
  show?: number;
  cancel?: number;
  wait?: boolean;
  json?: boolean;
}

async function bisect({
  tree,
  good,
  bad,
  build,
  test,
  cc,
  show,
  cancel,
  wait,
  json,
}: Options): Promise<void> {
  if (wait) process.exitCode = EXIT_STATUS.error;
  if (show === undefined && cancel === undefined && [tree, good, bad].includes(undefined)) {
    throw new InputError('a new bisection needs --tree, --good and --bad');
  }
  const api = connect();
  if (cancel !== undefined) return api.post(`${BISECTIONS}/${cancel}/cancel`);

  const id = show ?? (await api.post<{ id: number }>(BISECTIONS, { tree, good, bad, build, test, cc })).id;
  if (show === undefined && !wait) return json ? printJson({ id }) : console.log(`Started bisection ${id}.`);
  const path = `${BISECTIONS}/${id}`;
  const bisection = await (wait ? followed(api, path, bisectionDoing) : api.get<Bisection>(path));
  print(bisection, json, bisectionText);
  if (wait) process.exitCode = EXIT_STATUS[bisection.result ?? 'error'];
}

export function define(command: Command): void {
  command
    .option('--tree <name>', 'a tree that the builder knows')
    .option('--good <ref>', 'a commit that passes')
    .option('--bad <ref>', 'a later one that fails')
    .option('--build <name>', "which of the tree's builds, if it has several")
    .option('--test <path>', 'the failing test or case; without it, the build is what fails')
    .option('--cc <address>', 'one more recipient of the mail', collect)
    .option('--show <id>', 'show a bisection, and start none', count)
    .option('--cancel <id>', 'cancel a bisection', count)
    .option(
      '--wait',
      'follow it to its end; exit 0 if a commit is found, 1 if none can be named, 2 for an error',
    )
    .option('--json', 'print JSON')
    .action(bisect);
  addInstanceFlags(command);
}
