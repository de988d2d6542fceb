import type { Command } from 'commander';
import { examineInstance, examineMachine } from '../doctor.ts';
import { addInstanceFlags, instanceSettings } from '../instance.ts';
import { printJson, printTable } from '../output.ts';

export function define(command: Command): void {
  command.option('--json', 'print JSON').action(async ({ json }: { json?: boolean }) => {
    const settings = instanceSettings();
    const findings = [...(await examineMachine(settings)), ...(await examineInstance(settings))];
    if (json) printJson({ findings });
    else
      printTable(
        ['', 'STATE', ''],
        findings.map(({ subject, state, detail }) => [subject, state, detail]),
      );
    if (findings.some(({ state }) => state === 'broken')) process.exitCode = 1;
  });
  addInstanceFlags(command);
}
