// Compiles what changed since the last build into dist/. Types are checked apart, by tsc.
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { swcOptions } from './swc-options.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const DIST = join(ROOT, 'dist');
const SOURCE_FOLDERS = [
  'bench',
  'cli',
  'client',
  'deploy',
  'harness',
  'libs',
  'schemas',
  'scripts',
  'services',
  'test',
];
const HARNESS_ENTRY = 'harness/main.ts';
const HARNESS_BUNDLE = 'harness.mjs';

/** @type {(base: string, folder: string) => string[]} */
const filesUnder = (base, folder) =>
  existsSync(join(base, folder))
    ? readdirSync(join(base, folder), { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => relative(base, join(entry.parentPath, entry.name)))
    : [];

/** @type {(file: string) => boolean} */
const isAsset = (file) => file.includes('/assets/');
/** @type {(file: string) => boolean} */
const isModule = (file) => /\.tsx?$/.test(file) && !/\.(test|d)\.tsx?$/.test(file);
/** @type {(file: string) => string} */
const outputOf = (file) => (isAsset(file) ? file : file.replace(/\.tsx?$/, '.js'));
/** @type {(path: string) => number} */
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? 0;

/**
 * Another process may be loading from dist/, so a file appears whole or not at all.
 * @param {string} output
 * @param {(path: string) => void} write
 * @returns {void}
 */
function emit(output, write) {
  const partial = join(DIST, `.partial-${process.pid}`);
  mkdirSync(dirname(join(DIST, output)), { recursive: true });
  write(partial);
  renameSync(partial, join(DIST, output));
}

/**
 * @param {string} file
 * @returns {Promise<string>}
 */
async function compile(file) {
  const { transformFile } = await import('@swc/core');
  const options = swcOptions(file.endsWith('.tsx'));
  const jsc = { ...options.jsc, rewriteRelativeImportExtensions: true };
  return (await transformFile(join(ROOT, file), { ...options, jsc })).code;
}

/** @returns {Promise<string>} */
async function bundleHarness() {
  const { build } = await import('esbuild');
  const { outputFiles } = await build({
    entryPoints: [join(ROOT, HARNESS_ENTRY)],
    bundle: true,
    write: false,
    platform: 'node',
    format: 'esm',
    target: 'node18',
    // Bundled CommonJS packages still call require() for Node's own modules.
    banner: {
      js: "import{createRequire as __requireFrom}from'node:module';const require=__requireFrom(import.meta.url);",
    },
  });
  return outputFiles.map((file) => file.text).join('');
}

const sources = SOURCE_FOLDERS.flatMap((folder) => filesUnder(ROOT, folder)).filter(
  (file) => isAsset(file) || isModule(file),
);
const outputs = new Set(sources.map(outputOf));
for (const orphan of SOURCE_FOLDERS.flatMap((folder) => filesUnder(DIST, folder))) {
  if (!outputs.has(orphan)) rmSync(join(DIST, orphan), { force: true });
}

for (const file of sources) {
  if (changedAt(join(ROOT, file)) < changedAt(join(DIST, outputOf(file)))) continue;
  if (isAsset(file)) {
    emit(file, (path) => copyFileSync(join(ROOT, file), path));
  } else {
    const code = await compile(file);
    emit(outputOf(file), (path) => writeFileSync(path, code));
  }
}

const bundledAt = changedAt(join(DIST, HARNESS_BUNDLE));
const feedsHarness = sources.filter((file) => /^(harness|libs|schemas)\//.test(file));
if (
  sources.includes(HARNESS_ENTRY) &&
  feedsHarness.some((file) => changedAt(join(ROOT, file)) >= bundledAt)
) {
  const code = await bundleHarness();
  emit(HARNESS_BUNDLE, (path) => writeFileSync(path, code));
}
