import { type Command, Option } from 'commander';
import { Tokens } from '../../libs/auth/index.ts';
import { loadSettings, required } from '../../libs/config/index.ts';
import type { NewToken, TokenRequest, TokenView } from '../../schemas/accounts.ts';
import { ADMIN, SCOPES } from '../../schemas/principal.ts';
import { addInstanceFlags, connect } from '../instance.ts';
import { printJson, printTable } from '../output.ts';

const BOOTSTRAP_SECONDS = 3600;

export function define(command: Command): void {
  command
    .command('make <label>')
    .description('make a token, and print it')
    .option('--user <name>', 'for another user')
    .addOption(
      new Option('--scope <scope>', 'each includes those before it').choices(SCOPES).default('write'),
    )
    .option('--origins <a,b>', "only these of the user's KCIDB origins", (text) => text.split(','))
    .option('--days <n>', 'how long it lasts', Number, 365)
    .action(async (label: string, { user, scope, origins, days }: TokenRequest) => {
      console.log(
        (await connect().post<NewToken>('/api/v1/tokens', { label, user, scope, origins, days })).token,
      );
    });

  command
    .command('list')
    .description('list tokens')
    .option('--user <name>', "another user's")
    .option('--json', 'print JSON')
    .action(async ({ user, json }: { user?: string; json?: boolean }) => {
      const tokens = await connect().all<TokenView>('/api/v1/tokens', { user });
      if (json) printJson({ tokens });
      else
        printTable(
          ['ID', 'SCOPE', 'EXPIRES', 'LABEL'],
          tokens.map(({ id, scope, expiresAt, label }) => [id, scope, expiresAt, label]),
        );
    });

  command
    .command('revoke <id>')
    .description('revoke a token')
    .action(async (id: string) => {
      await connect().delete(`/api/v1/tokens/${encodeURIComponent(id)}`);
      console.log(`Revoked ${id}.`);
    });
  addInstanceFlags(command);

  command
    .command('bootstrap')
    .description("sign an admin's token for an hour with RETORT_TOKEN_SECRET, to set up a new deployment")
    .action(async () =>
      console.log(await new Tokens(required(loadSettings(), 'tokenSecret')).sign(ADMIN, BOOTSTRAP_SECONDS)),
    );
}
