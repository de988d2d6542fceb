// A `netboot` system: a real machine that is installed afresh for each recipe.
import { consoleOf } from '../consoles/index.ts';
import { prepareInstaller } from './installer.ts';
import type { Assignment, Machine } from './machine.ts';

export function netbootMachine(assignment: Assignment): Machine {
  const { lab, plan, signal, current } = assignment;
  const { system } = plan;
  const { bootSeconds, crashRecoverySeconds } = lab.context.settings;
  // Without power settings, a person presses the button.
  const command = (action: 'on' | 'off') => async (): Promise<void> => {
    if (system.power)
      await lab.commands.run(
        system.fqdn,
        action,
        plan.id,
        current().state.phase === 'finished' ? undefined : signal,
      );
  };
  return {
    power: { on: command('on'), off: command('off') },
    console: consoleOf(system, lab),
    boot: {
      prepare: async () => {
        await lab.netboot.clear(system);
        const installer = await prepareInstaller(assignment, lab.netboot.imagesOf(system));
        await lab.netboot.configure(system, { ...installer, httpRoot: `${lab.addressFor(plan)}/netboot` });
      },
      clear: () => lab.netboot.clear(system),
    },
    hosted: false,
    hasKernel: true,
    bootSeconds,
    recoverySeconds: crashRecoverySeconds,
  };
}
