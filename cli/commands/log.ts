import { gunzipSync } from 'node:zlib';
import type { Command } from 'commander';
import { InputError, messageOf } from '../../libs/errors/index.ts';
import { findInLog } from '../../libs/kernel-log/index.ts';
import { decodeText } from '../../libs/text/decode.ts';
import { readInput } from '../files.ts';
import { printable, printJson } from '../output.ts';

const MAX_LOG_BYTES = 256 * 1024 * 1024;

function readLog(file: Buffer): string {
  let bytes = file;
  try {
    if (file[0] === 0x1f && file[1] === 0x8b) bytes = gunzipSync(file, { maxOutputLength: MAX_LOG_BYTES });
  } catch (error) {
    throw new InputError(`this gzip file cannot be unpacked: ${messageOf(error)}`);
  }
  if (bytes.length > MAX_LOG_BYTES) throw new InputError(`a log may have at most ${MAX_LOG_BYTES >> 20} MiB`);
  return decodeText(bytes, { lenient: true });
}

export function define(command: Command): void {
  command
    .command('parse')
    .description('list the errors and crashes in a log')
    .argument('<file>', 'a build or console log, plain or gzipped; - reads standard input')
    .option('--json', 'print JSON')
    .action(async (file: string, { json }: { json?: boolean }) => {
      const findings = findInLog(await readInput(file, readLog));
      if (json) return printJson({ findings });
      if (findings.length === 0) console.log('No errors or crashes.');
      for (const { line, kind, summary, location, signature } of findings) {
        console.log(
          printable(
            `line ${line}: ${kind}: ${summary}\n    ${location ?? 'no location'}, signature ${signature}`,
          ),
        );
      }
    });
}
