import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { codeOf, type Fault, InputError } from '../../libs/errors/index.ts';
import { MAX_JOB_BYTES } from '../../libs/job/limits.ts';

const TIMEOUT_MS = 60_000;
const MAX_FAULTS = 10;

/** libxslt gives a fault's place on one line and its reason on the next; libxml2 quotes the source under its own. */
function faultsOf(stderr: string): Fault[] {
  const faults: Fault[] = [];
  const lines = stderr.split('\n');
  for (let at = 0; at < lines.length; at++) {
    const line = lines[at] ?? '';
    const xslt = /^(?:compilation|runtime) error: file (.+?) line (\d+)(?: element (\S+))?/.exec(line);
    const xml = /^(.+?):(\d+): (?:\w+ )+error : (.*)/.exec(line);
    if (xslt)
      faults.push({
        file: xslt[1],
        line: Number(xslt[2]),
        message: `${xslt[3] ? `in <${xslt[3]}>: ` : ''}${lines[++at] ?? ''}`,
      });
    else if (xml) faults.push({ file: xml[1], line: Number(xml[2]), message: xml[3] ?? '' });
    const isQuotation = /^\s*\^$/.test(line) || /^\s*\^$/.test(lines[at + 1] ?? '');
    const isEcho = /^(cannot parse |no result for |xmlXPathCompiledEval|\s*$)/.test(line);
    if (!xslt && !xml && !isQuotation && !isEcho) faults.push({ message: line.trim() });
  }
  return faults.slice(0, MAX_FAULTS);
}

/** Gives the result, and what the stylesheet said by `xsl:message`. The stylesheet may read files, but not write or fetch. */
export function transform(stylesheet: string, input: string): { output: Buffer; messages: string } {
  const words = [
    '--nonet',
    '--nowrite',
    '--nomkdir',
    stylesheet.startsWith('-') ? resolve(stylesheet) : stylesheet,
    '-',
  ];
  const { error, status, stdout, stderr } = spawnSync('xsltproc', words, {
    input,
    timeout: TIMEOUT_MS,
    maxBuffer: MAX_JOB_BYTES,
  });
  if (codeOf(error) === 'ENOENT')
    throw new Error('xsltproc is not installed. It is in the package xsltproc or libxslt.');
  if (codeOf(error) === 'ETIMEDOUT')
    throw new InputError({ file: stylesheet, message: `it ran for more than ${TIMEOUT_MS / 1000} s` });
  if (codeOf(error) === 'ENOBUFS')
    throw new InputError({ file: stylesheet, message: `it wrote more than ${MAX_JOB_BYTES / 2 ** 20} MiB` });
  // EPIPE only means that it gave up before reading its input.
  if (error && codeOf(error) !== 'EPIPE') throw error;
  if (status === 0) return { output: stdout, messages: stderr.toString() };
  const faults = faultsOf(stderr.toString());
  throw new InputError(
    faults.length > 0 ? faults : `xsltproc ended with status ${status ?? 'unknown'}`,
  ).inFile(stylesheet);
}
