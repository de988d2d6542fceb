import { Argument, type Command } from 'commander';
import { serve } from '../../deploy/serve.ts';
import { loadSettings } from '../../libs/config/index.ts';
import { SERVICE_NAMES, type ServiceName } from '../../schemas/services.ts';
import { addSettingFlags } from '../settings.ts';
import { stopSignal } from '../signals.ts';

export function define(command: Command): void {
  addSettingFlags(command, ['dataDir', 'host', 'port', 'publicUrl', 'logLevel'])
    .addArgument(new Argument('<name...>', 'the services to run').choices(SERVICE_NAMES))
    .action(async (names: ServiceName[], flags: Record<string, unknown>) => {
      await serve(new Set(names), loadSettings({ flags, command: 'serve' }), stopSignal());
      // A server that has hung may leave a socket open.
      process.exit();
    });
}
