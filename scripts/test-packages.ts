// Installs those of the tests' Debian packages that are missing.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { findProgram, installPackages } from '../deploy/local/packages.ts';
import { messageOf } from '../libs/errors/index.ts';
import { packageFile } from '../libs/paths/index.ts';

const wanted = readFileSync(packageFile('.ci/packages.txt'), 'utf8').match(/^[^#\s]+/gm) ?? [];

if (findProgram('dpkg-query')) {
  const { stdout } = spawnSync(
    'dpkg-query',
    ['--show', '--showformat=${Package} ${db:Status-Status}\n', ...wanted],
    { encoding: 'utf8' },
  );
  const missing = wanted.filter((name) => !stdout.split('\n').includes(`${name} installed`));
  try {
    if (missing.length > 0) installPackages(missing, 'The tests need more packages.', console.error);
  } catch (error) {
    console.error(messageOf(error));
    process.exitCode = 2;
  }
} else {
  console.error("This is not Debian: the tests need your system's equivalents of .ci/packages.txt.");
}
