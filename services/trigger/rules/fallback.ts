import type { Fault } from '../../../libs/errors/index.ts';
import { decodeText } from '../../../libs/text/decode.ts';
import { parseRuleFiles, type Rule, type RuleText } from './parse.ts';

export interface Loaded {
  /** The texts that are in force. */
  texts: { file: string; text: string }[];
  /** For each file, its rules in force and the faults of its latest version. */
  files: Map<string, { rules: Rule[]; faults: Fault[] }>;
}

/** Takes the latest version of each file, or its last good one if that is broken. */
export function loadWithFallback(latest: readonly RuleText[], lastGood: readonly RuleText[]): Loaded {
  const tried = parseRuleFiles(latest);
  const isBroken = (file: string, results = tried): boolean => (results.get(file)?.faults.length ?? 0) > 0;
  let texts = latest.flatMap((text) =>
    isBroken(text.file) ? lastGood.filter(({ file }) => file === text.file) : [text],
  );
  let parsed = latest.some(({ file }) => isBroken(file)) ? parseRuleFiles(texts) : tried;
  // A file that is sound by itself may have taken away what another extends.
  if (texts.some(({ file }) => isBroken(file, parsed))) {
    texts = [...lastGood];
    parsed = parseRuleFiles(texts);
  }
  const names = [...new Set([...tried.keys(), ...parsed.keys()])].sort();
  return {
    texts: texts.map(({ file, text }) => ({
      file,
      text: typeof text === 'string' ? text : decodeText(text),
    })),
    files: new Map(
      names.map((file) => [
        file,
        { rules: parsed.get(file)?.rules ?? [], faults: tried.get(file)?.faults ?? [] },
      ]),
    ),
  };
}
