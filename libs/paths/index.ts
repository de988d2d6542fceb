import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

// This module runs from libs/paths/ under jest, and from dist/libs/paths/ otherwise.
const above = fileURLToPath(new URL('../..', import.meta.url));
const ROOT = existsSync(join(above, 'package.json')) ? above : join(above, '..');

/** A file that ships as it is, such as `examples/demo/job.yaml`. */
export function packageFile(path: string): string {
  return join(ROOT, path);
}

/** A product of the build: a worker's module, a file of an `assets/` folder, or `harness.mjs`. */
export function builtFile(path: string): string {
  return join(ROOT, 'dist', path);
}
