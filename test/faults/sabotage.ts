import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { builtFile, packageFile } from '../../libs/paths/index.ts';

/** Patches that take a safeguard out, to show that the suite notices. */
const PATCHES = {
  // Events are sent from memory, and never stored.
  outbox: {
    file: 'libs/store/outbox.js',
    edits: [
      [/if \(packs\.length > 0\)/, 'if (false)'],
      [/entry\.cached = undefined;/, 'return cached?.messages;'],
    ],
  },
  // A message counts as sent once it is written to the socket.
  confirms: {
    file: 'libs/bus/publisher.js',
    edits: [
      [
        /properties, confirmed\)\) await writable\(channel\);/,
        'properties)) await writable(channel); confirmed();',
      ],
    ],
  },
} satisfies Record<string, { file: string; edits: [RegExp, string][] }>;

export type Sabotage = keyof typeof PATCHES;
export const SABOTAGES = Object.keys(PATCHES) as Sabotage[];

/** Copies the build into a folder, patched if asked, and returns its command's module. */
export function copyOfBuild(folder: string, sabotage: Sabotage | undefined): string {
  cpSync(builtFile(''), join(folder, 'dist'), { recursive: true });
  for (const name of ['package.json', 'node_modules']) symlinkSync(packageFile(name), join(folder, name));
  if (sabotage) {
    const file = join(folder, 'dist', PATCHES[sabotage].file);
    let code = readFileSync(file, 'utf8');
    for (const [old, patched] of PATCHES[sabotage].edits) {
      if (!old.test(code)) throw new Error(`The patch "${sabotage}" no longer applies: ${String(old)}`);
      code = code.replace(old, patched);
    }
    writeFileSync(file, code);
  }
  return join(folder, 'dist/cli/main.js');
}
