import type { Command } from 'commander';
import { up } from '../../deploy/local/up.ts';
import { loginLink } from '../../services/web/login/link.ts';
import { addSettingFlags } from '../settings.ts';
import { aborted, stopSignal } from '../signals.ts';

export function define(command: Command): void {
  addSettingFlags(command, ['dataDir', 'port', 'allowedHosts', 'without']).action(
    async (flags: Record<string, unknown>) => {
      const signal = stopSignal();
      try {
        const { instance, settings, logFile, stop } = await up({ flags, command: 'up' }, console.log, signal);
        console.log(`\nRetort is ready at ${instance.url}`);
        console.log(`  Log in          ${await loginLink(settings)}`);
        console.log(`  Token and URLs  ${settings.dataDir}/instance.json`);
        console.log(`  Mail            ${settings.smtpUrl ? 'by SMTP' : instance.mailDir}`);
        console.log(`  Log             ${logFile}`);
        await aborted(signal);
        console.log('Stopping');
        await stop();
      } catch (error) {
        if (!signal.aborted) throw error;
      }
      // A server that has hung may leave a socket open.
      process.exit();
    },
  );
}
