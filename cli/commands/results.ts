import type { Command } from 'commander';
import { kcidbPath, parseResults } from '../../libs/results/index.ts';
import { readInput } from '../files.ts';
import { printable, printJson, printTable } from '../output.ts';

async function parse(file: string, { json }: { json?: boolean }): Promise<void> {
  const { format, tests, warnings } = await readInput(file, parseResults);
  if (json) {
    const listed = tests.map(({ path, ...rest }) => ({ path: kcidbPath(path), names: path, ...rest }));
    printJson({ format, tests: listed, warnings });
    return;
  }
  printTable(
    ['STATUS', 'TEST', 'MESSAGE'],
    tests.map(({ path, status, message }) => [status, path.join(' / '), message ?? '']),
  );
  const counts = new Map<string, number>();
  for (const { status } of tests) counts.set(status, (counts.get(status) ?? 0) + 1);
  console.log(
    `\n${[`${tests.length} in all`, ...[...counts].map(([status, count]) => `${count} ${status}`)].join(', ')}`,
  );
  for (const warning of warnings) console.error(`warning: ${printable(warning)}`);
}

export function define(command: Command): void {
  command
    .command('parse')
    .description('list the tests in TAP, KTAP or JUnit XML, with their KCIDB statuses')
    .argument('<file>', "a test's output, a console log or an XML file; - for standard input")
    .option('--json', 'print JSON')
    .action(parse);
}
