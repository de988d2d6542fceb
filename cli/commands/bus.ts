import { Argument, type Command } from 'commander';
import { grantCommands, grantsFor, type Role } from '../../libs/bus/grants.ts';
import { Topology } from '../../libs/bus/topology.ts';
import { loadSettings } from '../../libs/config/index.ts';
import { InputError } from '../../libs/errors/index.ts';
import type { DeadLetter, QueueState } from '../../schemas/operations.ts';
import { addInstanceFlags, connect } from '../instance.ts';
import { printJson, printTable } from '../output.ts';

const OPERATIONS = '/api/v1/operations';

function defineSettling(command: Command, action: 'replay' | 'drop', done: string): void {
  command
    .argument('[id...]', 'letters, as "retort bus dead" lists them')
    .option('--queue <name>', 'every letter of this queue')
    .option('--all', 'every letter')
    .action(async (ids: string[], { queue, all }: { queue?: string; all?: boolean }) => {
      if (ids.length === 0 && !queue && !all) throw new InputError('name some letters, a --queue, or --all');
      const choice = { ids: ids.length > 0 ? ids : undefined, queue };
      const { count } = await connect().post<{ count: number }>(
        `${OPERATIONS}/dead-letters/${action}`,
        choice,
      );
      if (count === 0 && ids.length > 0) throw new InputError(`there is no dead letter ${ids.join(' or ')}`);
      console.log(`${done} ${count} ${count === 1 ? 'letter' : 'letters'}.`);
    });
}

export function define(command: Command): void {
  command
    .command('queues', { isDefault: true })
    .description('show how many messages wait in each queue')
    .option('--json', 'print JSON')
    .action(async ({ json }: { json?: boolean }) => {
      const queues = await connect().all<QueueState>(`${OPERATIONS}/queues`);
      if (json) printJson({ queues });
      else
        printTable(
          ['QUEUE', 'WAITING', 'CONSUMERS'],
          queues.map(({ name, messages, consumers }) => [name, messages, consumers]),
        );
    });

  command
    .command('dead')
    .description('list the messages that failed for good')
    .option('--json', 'print JSON, with the bodies')
    .action(async ({ json }: { json?: boolean }) => {
      const letters = await connect().all<DeadLetter>(`${OPERATIONS}/dead-letters`, { limit: 1000 });
      const rows = letters.map(({ id, queue, key, failedAt, error }) => [
        id,
        queue,
        key,
        failedAt,
        error.slice(0, 100),
      ]);
      if (json) printJson({ letters });
      else if (letters.length === 0) console.log('There are no dead letters.');
      else printTable(['ID', 'QUEUE', 'KEY', 'FAILED', 'ERROR'], rows);
    });

  defineSettling(
    command.command('replay').description('return dead letters to their queues'),
    'replay',
    'Replayed',
  );
  defineSettling(command.command('drop').description('delete dead letters'), 'drop', 'Dropped');
  addInstanceFlags(command);

  command
    .command('grants')
    .description('print the rabbitmqctl commands that give a broker user the least rights for its role')
    .addArgument(new Argument('<role>').choices(['services', 'lab', 'subscriber']))
    .argument('<user>', "the broker user; a lab's is named like the lab")
    .action((kind: Role['kind'], name: string) => {
      if (!/^[\w.-]+$/.test(name))
        throw new InputError('a user name has only letters, digits, ".", "_" and "-"');
      const settings = loadSettings();
      const grants = grantsFor({ kind, name }, settings.namespace, [
        ...new Topology(settings).delays,
        'dead',
      ]);
      for (const [verb, ...words] of grantCommands(name, grants))
        console.log(['rabbitmqctl', verb, ...words.map((word) => `'${word}'`)].join(' '));
    });
}
