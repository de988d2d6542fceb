import { capture } from '../shell.ts';

/** Runs a program that must succeed, shows it in the task's log, and returns its output. */
export async function step(...argv: string[]): Promise<string> {
  console.log(`+ ${argv.join(' ')}`);
  const { ok, stdout, stderr } = await capture(argv, { timeout: 0 });
  if (!ok) throw new Error(`${argv[0] ?? ''} failed: ${stderr.split('\n').slice(-5).join(' ')}`);
  return stdout;
}
