import { Command, CommanderError } from 'commander';
import { describeFault, InputError, messageOf } from '../libs/errors/index.ts';
import { COMMANDS } from './command-table.ts';

const program = new Command('retort')
  .description('Linux kernel CI, from patch to report.')
  .showHelpAfterError('(add --help for usage)')
  .enablePositionalOptions()
  .exitOverride();

// Only the chosen command is loaded, which keeps each of them quick to start.
const chosen = process.argv.slice(2).find((word) => word !== 'help');
for (const [name, summary] of Object.entries(COMMANDS)) {
  const command = program.command(name).description(summary);
  if (name === chosen) {
    const { define } = (await import(`./commands/${name}.js`)) as { define: (command: Command) => void };
    define(command);
  }
}

// A reader such as `head` may close the pipe early; that is no fault.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit();
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode;
  } else {
    const lines = error instanceof InputError ? error.faults.map(describeFault) : [messageOf(error)];
    for (const line of lines) console.error(`retort: ${line}`);
    process.exitCode ??= error instanceof InputError ? 1 : 2;
  }
}
