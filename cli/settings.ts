import { type Command, Option } from 'commander';
import { flagName } from '../libs/config/names.ts';
import { Settings } from '../schemas/settings/index.ts';
import type { TSchema } from '../schemas/types.ts';

/** Gives a command a flag for every setting that is no secret. Its help shows those named; the manual has them all. */
export function addSettingFlags(command: Command, shown: readonly (keyof Settings)[]): Command {
  command.option('--settings <file>', 'the TOML file, in place of the first retort.toml found');
  for (const [name, schema] of Object.entries<TSchema>(Settings.properties)) {
    if (schema.writeOnly) continue;
    const option = new Option(
      `${flagName(name)} ${schema.type === 'boolean' ? '[yes|no]' : '<value>'}`,
      schema.description,
    );
    command.addOption(option.hideHelp(!(shown as readonly string[]).includes(name)));
  }
  return command.addHelpText(
    'after',
    '\nEvery setting has a flag, a RETORT_* variable and a TOML key: see docs/reference/settings.md.',
  );
}
