import { InputError } from '../../libs/errors/index.ts';
import { UsageError } from './arguments.ts';
import { type CommandName, COMMANDS, USAGE } from './names.ts';
import {
  abort,
  adjustWatchdog,
  askHarness,
  flush,
  lint,
  reportLog,
  reportResult,
  runSimpleTest,
} from './report.ts';
import { syncBlock, syncSet } from './sync.ts';
import { backup, changePackages, restore } from './system.ts';

const HANDLERS: Record<CommandName, (args: string[], calledAs: string) => Promise<void> | void> = {
  'report-result': reportResult,
  'report-log': reportLog,
  abort,
  'adjust-watchdog': adjustWatchdog,
  reboot: askHarness('reboot'),
  'prepare-reboot': askHarness('prepare-reboot'),
  backup,
  restore,
  package: changePackages,
  'sync-set': syncSet,
  'sync-block': syncBlock,
  'recipe-sync-set': syncSet,
  'recipe-sync-block': syncBlock,
  'run-simple-test': runSimpleTest,
  flush,
  lint,
};

export async function runCommand(calledAs: string, args: string[]): Promise<number> {
  const name = COMMANDS.get(calledAs);
  if (!name) throw new InputError('usage: harness.mjs run [--state-dir DIR] [--dedicated]');
  const usage = `usage: ${calledAs} ${USAGE[name]}`.trim();
  if (args[0] === '-h' || args[0] === '--help') {
    console.log(usage);
    return 0;
  }
  try {
    await HANDLERS[name](args, calledAs);
    return 0;
  } catch (error) {
    throw error instanceof UsageError ? new InputError(`${error.message}\n${usage}`) : error;
  }
}
