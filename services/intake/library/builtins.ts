import { emptyMetadata } from '../../../libs/task-metadata/index.ts';
import { BUILTIN_TASKS, type BuiltinTask } from '../../../schemas/job.ts';
import type { LibraryTask } from '../../../schemas/library.ts';

const DESCRIPTIONS: Record<BuiltinTask, string> = {
  'check-install': 'Checks that the system came up, and records what it runs.',
  reservesys: 'Holds the system for its owner for RESERVETIME; with RESERVE_IF_FAIL, only after a failure.',
  command: 'Runs the shell commands in CMDS_TO_RUN.',
  'kernel-install': 'Installs the kernel package at KERNEL_URL, and boots it with KERNEL_CMDLINE.',
  inventory: 'Lists the system’s hardware for the inventory.',
};

const BY_NAME = new Map<string, BuiltinTask>([
  ...BUILTIN_TASKS.map((task) => [`/distribution/${task}`, task] as const),
  // Older jobs start with this one, which check-install replaced.
  ['/distribution/install', 'check-install'],
]);

export function builtinNamed(name: string): BuiltinTask | undefined {
  return BY_NAME.get(name);
}

export const BUILTINS: LibraryTask[] = [...BY_NAME].map(([name, task]) => ({
  name,
  builtin: true,
  valid: true,
  metadata: { ...emptyMetadata(), description: DESCRIPTIONS[task], destructive: task === 'kernel-install' },
}));
