import { randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import { join } from 'node:path';
import type { Command } from 'commander';
import { xdgFolder } from '../../libs/config/file.ts';
import { Mirror } from '../../libs/git/mirror.ts';
import { archNamed, readBuildSpec } from '../../libs/stages/build-spec.ts';
import { BUILD_FILES, buildKernel } from '../../libs/stages/build.ts';
import {
  type BuildFacts,
  factsOf,
  inputFrom,
  type MergeFacts,
  type Outcome,
  runStage,
  shown,
} from '../../libs/stages/folder.ts';
import { buildReport } from '../../libs/stages/reports.ts';
import { readSource } from '../../libs/stages/source-folder.ts';
import { builderSettings } from '../../schemas/settings/builder.ts';
import {
  collect,
  count,
  defineStage,
  exitWith,
  type StageOptions,
  stageOptions,
  type StageRunner,
} from '../stage.ts';

interface Options extends StageOptions {
  arch: string;
  config: string;
  configGlob?: string;
  fragment: string[];
  compiler: string;
  crossCompile?: string;
  makeOption: string[];
  ccache: boolean;
  buildJobs?: number;
  buildImage?: string;
  buildTimeout: number;
  containerRuntime: string;
}

/** A source that this cache knows nothing of gets a workspace of its own, and so can spoil no other's. */
async function locate(
  source: string,
  merged: MergeFacts | undefined,
  cacheDir: string,
  signal: AbortSignal,
): Promise<{ mirror: Mirror; base: string; head: string }> {
  const known = merged && new Mirror(cacheDir, merged.repo, signal);
  if (known && (await known.has(merged.base))) {
    return { mirror: known, base: merged.base, head: await readSource(known, source, { own: true }) };
  }
  const mirror = new Mirror(cacheDir, `folder:${source}`, signal);
  await mirror.createEmpty();
  const tree = await readSource(mirror, source, { own: false });
  return { mirror, base: tree, head: tree };
}

async function buildStage(
  options: Options,
  merged: MergeFacts | undefined,
  { signal, progress }: StageRunner,
): Promise<Outcome> {
  const { config, configGlob, compiler, crossCompile, output } = options;
  const arch = archNamed(options.arch);
  const spec = await readBuildSpec(
    {
      arch,
      config,
      configGlob,
      compiler,
      crossCompile,
      fragments: options.fragment,
      makeOptions: options.makeOption,
    },
    '.',
  );
  const source = await realpath(await inputFrom('merge', options.input, 'merge.source'));
  progress('reading merge.source');
  const result = await buildKernel({
    ...(await locate(source, merged, options.cacheDir, signal)),
    spec,
    settings: { ...options, dataDir: xdgFolder('data') },
    output,
    signal,
    onProgress: progress,
  });
  const facts: BuildFacts = {
    ...merged,
    runs: { ...merged?.runs, build: randomUUID() },
    tree: options.tree,
    arch,
    release: result.release,
    offline: result.offline,
  };
  const hasConfig = existsSync(join(output, BUILD_FILES.config));
  return { passed: result.passed, report: buildReport(spec, result, { hasConfig }), facts };
}

export function define(command: Command): void {
  defineStage(command)
    .option('--arch <arch>', 'the architecture to build for', archNamed())
    .option('--config <target|file>', 'a make target that writes the configuration, or a file', 'defconfig')
    .option('--config-glob <glob>', 'for a target such as rh-configs: which of its files to use')
    .option(
      '--fragment <fragment>',
      'on top of it: CONFIG_X=y, a file, or a target such as kvm_guest.config',
      collect,
      [],
    )
    .option('--compiler <compiler>', 'gcc or clang, with a version if need be: gcc-12', 'gcc')
    .option('--cross-compile <prefix>', 'the prefix of the cross tools, if not the usual one')
    .option('--make-option <argument>', 'one more argument for make, such as W=1', collect, [])
    .option('--no-ccache', 'do not use ccache')
    .option(
      '-j, --build-jobs <count>',
      'how many commands make runs at once (default: the processors)',
      count,
    )
    .option(
      '--build-timeout <seconds>',
      'give up after this long',
      count,
      builderSettings.buildTimeout.default as number,
    )
    .option('--build-image <image>', 'build in this container image, not in the sandbox')
    .option(
      '--container-runtime <program>',
      'podman or docker',
      builderSettings.containerRuntime.default as string,
    )
    .option('--cache-dir <dir>', 'where objects and ccache are kept')
    .action(() =>
      exitWith(async (runner) => {
        const merged = await factsOf<MergeFacts>('merge', stageOptions(command).input);
        const options = stageOptions<Options>(command, { tree: merged?.tree });
        return shown(
          await runStage('build', options.output, () => buildStage(options, merged, runner)),
          options.output,
        );
      }),
    );
}
