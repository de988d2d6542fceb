export type FindingKind = 'panic' | 'install-failure';

/** Texts that count only between a dialog's borders, since a package's description might hold them too. */
const within = (left: string, text: string, right = left): RegExp =>
  new RegExp(`(?=${text})(?<=[${left}].{0,200})${text}(?=.{0,200}[${right}])`);

export const PATTERNS: Record<FindingKind, RegExp[]> = {
  panic: [
    /Kernel panic/,
    /Oops[\s:[]/,
    // With an `ip:`, it is a user program's fault.
    /general protection fault(?! ip:)/,
    /general protection handler: wrong gs/,
    /\(XEN\) Panic/,
    /kernel BUG at .{1,300}:\d+!/,
  ],
  'install-failure': [
    /The following problem occurred on line .{1,20} of the kickstart file:/,
    /The following error was found while parsing the kickstart configuration file:/,
    /Command line mode requires all choices to be specified in a kickstart configuration file\./,
    /Press 'OK' to (?:reboot your system|exit the installer)\./,
    /The system will be rebooted when you press Ctrl-C or Ctrl-Alt-Delete\./,
    /Press enter to exit[.:]/i,
    /Please make your choice from above/,
    /anaconda .{1,100} exception report/,
    /(?:\b\w{1,40}: )?not enough free space in volume group/,
    /dracut-initqueue.{0,40}: Warning: \/dev\/root does not exist/,
    within('+', 'Exception Occurred'),
    within('+', 'Error Parsing Kickstart Config'),
    within('┤', 'Error downloading kickstart file', '├'),
    within('|', 'What language would you like to use'),
    within('|│', 'You have multiple network devices on this system\\.'),
  ],
};
