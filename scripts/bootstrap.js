// Makes a checkout runnable. It imports nothing but Node, because it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const stamp = join(ROOT, 'node_modules', '.installed-lockfile');
const wanted = createHash('sha256')
  .update(readFileSync(join(ROOT, 'package-lock.json')))
  .digest('hex');

if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== wanted) {
  console.error('Installing npm packages …');
  const args = ['ci', '--include=dev', '--ignore-scripts', '--loglevel=error'];
  // npm's output goes to stderr, so that a command's JSON stays alone on stdout.
  const { status } = spawnSync('npm', args, { cwd: ROOT, stdio: ['ignore', 2, 2] });
  if (status !== 0) {
    console.error('retort: "npm ci" failed, so this checkout cannot be built.');
    process.exit(2);
  }
  writeFileSync(stamp, wanted);
}

await import('./build.js');
