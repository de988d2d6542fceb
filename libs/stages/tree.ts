import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { RE2JS } from 're2js';
import { Tree } from '../../schemas/trees.ts';
import { codeOf, type Fault, InputError, messageOf } from '../errors/index.ts';
import { decodeText } from '../text/decode.ts';
import { didYouMean } from '../text/suggest.ts';
import { readYaml } from '../text/yaml.ts';
import { type BuildSpec, readBuildSpec } from './build-spec.ts';
import { BOOT_TEST } from './selection.ts';
import { testJob, type TestPlan } from './test-job.ts';

/** A tree with every file that it names read in, so that later edits do not change a running pipeline. */
export interface LoadedTree extends Omit<Tree, 'builds' | 'jobTemplate'>, TestPlan {
  builds: Record<string, BuildSpec & { buildOnly: boolean }>;
}

const SAMPLE = { arch: 'x86_64', release: '0', kernel: { url: 'http://example.org/kernel' }, whiteboard: '' };

/** A URL stays as it is; a path becomes absolute. */
export function repoAddress(repo: string, folder: string): string {
  // git would show it in the process list.
  if (/^https?:\/\/[^/@]*:[^/@]*@/i.test(repo)) {
    throw new InputError(
      "the repository's URL holds a password; give it to a credential helper of git instead",
    );
  }
  if (repo.startsWith('file://')) return fileURLToPath(repo);
  return /^[^/]+:/.test(repo) ? repo : resolve(folder, repo.replace(/^~(?=\/)/, homedir()));
}

async function readNamed<T>(file: string, parse: (bytes: Buffer) => T | Promise<T>): Promise<T> {
  try {
    return await parse(await readFile(file));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') throw new InputError({ file, message: 'there is no such file' });
    throw error instanceof InputError ? error.inFile(file) : error;
  }
}

export function readTemplate(file: string): Promise<string> {
  return readNamed(file, (bytes) => {
    const declared = /^<\?xml[^>]*encoding=["']([\w-]+)/.exec(bytes.toString('latin1', 0, 200))?.[1];
    const template = decodeText(bytes, { declared });
    if (!/^\s*</.test(template)) throw new InputError('a job template must be Beaker job XML');
    testJob({ tests: {}, recipe: {}, template }, SAMPLE, { chosen: [] });
    return template;
  });
}

function faultsOf(tree: Tree): Fault[] {
  const faults: Fault[] = [];
  const attempt = (pointer: string, work: () => unknown): void => {
    try {
      work();
    } catch (error) {
      const messages =
        error instanceof InputError ? error.faults.map(({ message }) => message) : [messageOf(error)];
      faults.push(...messages.map((message) => ({ pointer, message })));
    }
  };
  attempt('/recipe', () => testJob(tree, SAMPLE, { chosen: [] }));
  if (faults.length > 0) return faults;

  for (const [name, test] of Object.entries(tree.tests)) {
    const pointer = `/tests/${name}`;
    if (name === BOOT_TEST)
      faults.push({ pointer, message: `the test "${BOOT_TEST}" is built in; choose another name` });
    attempt(pointer, () => testJob(tree, SAMPLE, { chosen: [name] }));
    test.sources?.forEach((source, at) => attempt(`${pointer}/sources/${at}`, () => RE2JS.compile(source)));
    for (const build of test.builds?.filter((each) => !Object.hasOwn(tree.builds, each)) ?? []) {
      faults.push({
        pointer: `${pointer}/builds`,
        message: `there is no build "${build}"${didYouMean(build, Object.keys(tree.builds))}`,
      });
    }
  }
  if (tree.jobTemplate !== undefined && Object.keys({ ...tree.tests, ...tree.recipe }).length > 0) {
    faults.push({
      pointer: '/jobTemplate',
      message: 'a job template stands in place of "tests" and "recipe"',
    });
  }
  return faults;
}

export function loadTree(file: string): Promise<LoadedTree> {
  const folder = dirname(file);
  return readNamed(file, async (bytes) => {
    const yaml = readYaml(bytes);
    const tree = yaml.check(Tree);
    const faults = faultsOf(tree);
    const builds: LoadedTree['builds'] = {};
    for (const [name, build] of Object.entries(tree.builds)) {
      try {
        builds[name] = { ...(await readBuildSpec(build, folder)), buildOnly: build.buildOnly };
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        faults.push(
          ...error.faults.map((fault) => (fault.file ? fault : { ...fault, pointer: `/builds/${name}` })),
        );
      }
    }
    if (faults.length > 0) {
      throw new InputError(
        faults.map((fault) => (fault.pointer ? { ...fault, line: yaml.lineOf(fault.pointer) } : fault)),
      );
    }
    const { jobTemplate, ...rest } = tree;
    const template = jobTemplate === undefined ? undefined : await readTemplate(resolve(folder, jobTemplate));
    return { ...rest, repo: repoAddress(tree.repo, folder), builds, template };
  });
}

/** Refuses a request that names builds or tests which the tree lacks. */
export function checkNames(what: 'build' | 'test', names: string[], known: string[], pointer?: string): void {
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new InputError({
      pointer,
      message: `the tree has no ${what} "${unknown}"${didYouMean(unknown, known)}`,
    });
  }
}
