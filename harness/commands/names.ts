/** Each command's arguments. It also answers to the names that begin `rhts-` and `rhts_`. */
export const USAGE = {
  'report-result': '[-o FILE] [-p PLUGIN]… [--no-plugins] [-t MESSAGE] NAME SKIP|PASS|WARN|FAIL [SCORE]',
  'report-log': '-l FILE',
  abort: '[-t recipe|task] [-m MESSAGE]',
  'adjust-watchdog': 'TIME',
  reboot: '',
  'prepare-reboot': '',
  backup: 'FILE…',
  restore: '',
  package: 'install|remove|reinstall PACKAGE…',
  'sync-set': '-s STATE',
  'sync-block': '-s STATE… [--any] [--timeout SECONDS] [--retry SECONDS] HOST…',
  'recipe-sync-set': '-s STATE',
  'recipe-sync-block': '-s STATE… [--any] [--timeout SECONDS] [--retry SECONDS] HOST…',
  'run-simple-test': '[-u USER] NAME COMMAND',
  flush: '',
  lint: '[FILE]',
} as const;
export type CommandName = keyof typeof USAGE;

const RHTS_ALIASES: Record<string, CommandName> = { 'submit-log': 'report-log', extend: 'adjust-watchdog' };
const RHTS_ONLY = ['recipe-sync-set', 'recipe-sync-block', 'run-simple-test', 'flush', 'lint'];

export const COMMANDS = new Map<string, CommandName>();
for (const name of Object.keys(USAGE) as CommandName[]) {
  if (!RHTS_ONLY.includes(name)) COMMANDS.set(`rstrnt-${name}`, name);
}
for (const name of [...Object.keys(USAGE), ...Object.keys(RHTS_ALIASES)]) {
  const command = RHTS_ALIASES[name] ?? (name as CommandName);
  COMMANDS.set(`rhts-${name}`, command).set(`rhts_${name.replaceAll('-', '_')}`, command);
}
