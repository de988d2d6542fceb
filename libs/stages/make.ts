import { availableParallelism } from 'node:os';
import { basename } from 'node:path';
import type { Settings } from '../../schemas/settings/index.ts';
import { InputError } from '../errors/index.ts';
import { readConfig, removeTarballs, writeConfig } from './artifacts.ts';
import { type BuildSpec, toolchain } from './build-spec.ts';
import { type Cell, type Isolation, runIsolated } from './isolation.ts';
import { mergeConfig } from './kconfig.ts';
import type { Workspace } from './workspace.ts';

/** Every build sees the same paths, so that objects and cached compilations fit wherever they lie. */
const INSIDE = { source: '/build/source', objects: '/build/objects', ccache: '/build/ccache' };
const COPY_CONFIG =
  'set -- $1; [ $# = 1 ] && [ -f "$1" ] && exec cp -- "$1" .config; echo "error: not one file matches: $*"; exit 1';

export type BuildSettings = Isolation & Pick<Settings, 'ccache' | 'buildJobs' | 'buildTimeout'>;

export interface Tools {
  /** The first line of the compiler's `--version`. */
  compiler: string;
  variables: string[];
}

/** Where one build writes. */
export interface Site {
  workspace: Workspace;
  objects: string;
  /** `objects` holds a copy of the source, for a Makefile that writes beside its sources. */
  inTree: boolean;
  trusted: boolean;
}

export async function findTools(
  spec: BuildSpec,
  settings: BuildSettings,
  signal?: AbortSignal,
): Promise<Tools> {
  const { program } = toolchain(spec, { ccache: false });
  const cell = { name: `retort-probe-${crypto.randomUUID()}`, mounts: [], cwd: '/', env: { LC_ALL: 'C' } };
  const probe = 'command -v make >/dev/null && "$0" --version || exit 1; command -v ccache; true';
  const { status, stdout } = await runIsolated(settings, cell, ['sh', '-c', probe, program], { signal });
  if (status !== 0)
    throw new InputError(
      `building for ${spec.arch} needs make and ${program} ${settings.buildImage ? `in ${settings.buildImage}` : 'under /usr'}`,
    );
  const lines = stdout.toString().trim().split('\n');
  const ccache = settings.ccache && lines.some((line) => line.endsWith('/ccache'));
  return { compiler: lines[0] ?? program, variables: toolchain(spec, { ccache }).variables };
}

export function cellOf({ workspace, objects, inTree, trusted }: Site): Cell {
  return {
    name: `retort-build-${basename(workspace.folder)}`,
    cwd: INSIDE.source,
    mounts: [
      { source: inTree ? objects : workspace.source, target: INSIDE.source, writable: inTree },
      ...(inTree ? [] : [{ source: objects, target: INSIDE.objects, writable: true }]),
      { source: workspace.ccache, target: INSIDE.ccache, writable: trusted },
    ],
    env: {
      LC_ALL: 'C',
      KBUILD_BUILD_USER: 'retort',
      KBUILD_BUILD_HOST: 'retort',
      CCACHE_DIR: INSIDE.ccache,
      CCACHE_TEMPDIR: '/tmp/ccache',
      ...(trusted ? {} : { CCACHE_READONLY: '1', CCACHE_NOSTATS: '1' }),
    },
  };
}

export function makeCommand(
  spec: BuildSpec,
  tools: Tools,
  { inTree, jobs }: { inTree: boolean; jobs?: number },
): string[] {
  const objects = inTree ? [] : [`O=${INSIDE.objects}`];
  return ['make', `-j${jobs ?? availableParallelism()}`, ...objects, ...tools.variables, ...spec.makeOptions];
}

/** The steps of one build. Each returns whether it succeeded, and tells the log why not. */
export class Make {
  constructor(
    private readonly spec: BuildSpec,
    private readonly tools: Tools,
    private readonly settings: BuildSettings,
    private readonly site: Site,
    private readonly io: { signal?: AbortSignal; onOutput: (chunk: Buffer | string) => void },
  ) {}

  async configure(): Promise<boolean> {
    const { config, configGlob, fragments } = this.spec;
    const { objects } = this.site;
    // Targets such as olddefconfig must not start from an earlier build's choices.
    await writeConfig(objects, 'text' in config ? config.text : '');
    if ('target' in config && !(await this.make(config.target))) return false;
    if (configGlob !== undefined && !(await this.run(['sh', '-c', COPY_CONFIG, 'sh', configGlob])))
      return false;

    for (const fragment of fragments) {
      if ('text' in fragment)
        await writeConfig(objects, mergeConfig((await readConfig(objects)) ?? '', fragment.text));
      else if (!(await this.make(fragment.target))) return false;
    }
    const settled = 'target' in config && configGlob === undefined && fragments.length === 0;
    return settled || this.make('olddefconfig');
  }

  async compile(): Promise<boolean> {
    await removeTarballs(this.site.objects);
    return this.make('targz-pkg');
  }

  private make(target: string): Promise<boolean> {
    const where = { inTree: this.site.inTree, jobs: this.settings.buildJobs };
    return this.run([...makeCommand(this.spec, this.tools, where), target]);
  }

  private async run(command: string[]): Promise<boolean> {
    this.io.onOutput(`$ ${command.join(' ')}\n`);
    // One stream keeps errors in their place among the other lines.
    const joined = ['sh', '-c', 'exec "$@" 2>&1', 'sh', ...command];
    const { status } = await runIsolated(this.settings, cellOf(this.site), joined, this.io);
    if (status === null || status > 128) throw new Error(`${command[0] ?? ''} was killed`);
    return status === 0;
  }
}
