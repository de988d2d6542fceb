// Runs in a thread of its own: one pass over a log for every pattern, and one for its crashes.
import { readSync } from 'node:fs';
import { parentPort } from 'node:worker_threads';
import { gunzipSync, gzipSync } from 'node:zlib';
import { LogIndex } from '../../../libs/patterns/log-index.ts';
import type { LogHits } from '../../../libs/patterns/pattern.ts';
import { Regex } from '../../../libs/patterns/regex.ts';
import { decodeText } from '../../../libs/text/decode.ts';
import { type QuotedFinding, quotedFindings } from '../crash.ts';

export type LogSource = { fd: number; size: number; pack: boolean } | { gzip: Uint8Array };

export interface ScanRequest {
  source: LogSource;
  /** Left out when they are those of the request before. */
  regexes?: readonly string[];
}

export interface Scan {
  hits: LogHits;
  findings: QuotedFinding[];
  gzip?: Uint8Array;
}

let compiled = new Map<string, Regex>();
let index = new LogIndex([]);

function bytesOf(source: LogSource): Buffer {
  if ('gzip' in source) return gunzipSync(source.gzip);
  const bytes = Buffer.alloc(source.size);
  return bytes.subarray(0, readSync(source.fd, bytes, 0, source.size, 0));
}

parentPort?.on('message', ({ source, regexes }: ScanRequest) => {
  if (regexes) {
    compiled = new Map(regexes.map((key) => [key, compiled.get(key) ?? Regex.fromKey(key)]));
    index = new LogIndex([...compiled.values()]);
  }
  const bytes = bytesOf(source);
  const text = decodeText(bytes, { lenient: true });
  const gzip = 'pack' in source && source.pack ? gzipSync(bytes, { level: 1 }) : undefined;
  parentPort?.postMessage({
    hits: index.search(text),
    findings: quotedFindings(text, 'log'),
    gzip,
  } satisfies Scan);
});
