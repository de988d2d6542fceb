// A patch is code that make runs. It gets no network, and sees only the folders that a build needs.
import type { Settings } from '../../schemas/settings/index.ts';
import { sandboxProblem, spawnSandboxed } from '../sandbox/index.ts';
import { follow, type Ran, run, type RunOptions } from '../process/index.ts';

/** Without an image, builds run in the sandbox, on this host's compilers. */
export type Isolation = Pick<Settings, 'buildImage' | 'containerRuntime' | 'dataDir'>;

export interface Cell {
  /** At most one cell of a name runs at a time. */
  name: string;
  mounts: { source: string; target: string; writable: boolean }[];
  cwd: string;
  env: Record<string, string>;
}

/** With these, docker and podman say that the container did not start. */
const RUNTIME_FAULTS = [125, 126, 127];

function containerCommand(runtime: string, image: string, cell: Cell): string[] {
  const user = runtime.endsWith('podman')
    ? '--userns=keep-id'
    : `--user=${process.getuid?.() ?? 0}:${process.getgid?.() ?? 0}`;
  return [
    ...[runtime, 'run', '--rm', '--init', `--name=${cell.name}`, user, `--workdir=${cell.cwd}`],
    ...['--network=none', '--cap-drop=ALL', '--security-opt=no-new-privileges', '--entrypoint='],
    ...cell.mounts.map(
      ({ source, target, writable }) => `--volume=${source}:${target}:${writable ? 'rw' : 'ro'},z`,
    ),
    ...Object.entries({ HOME: '/tmp', ...cell.env }).map(([name, value]) => `--env=${name}=${value}`),
    image,
  ];
}

export async function runIsolated(
  { buildImage: image, containerRuntime: runtime, dataDir }: Isolation,
  cell: Cell,
  command: string[],
  options: Pick<RunOptions, 'signal' | 'onOutput'>,
): Promise<Ran> {
  if (image === undefined) {
    const problem = await sandboxProblem();
    if (problem) throw new Error(`${problem}; to build in a container instead, set build_image`);
    const readOnly = cell.mounts.filter(({ writable }) => !writable);
    const writable = cell.mounts.filter((mount) => mount.writable);
    return follow(
      spawnSandboxed(
        { network: false, hidden: [dataDir], readOnly, writable, cwd: cell.cwd, env: cell.env },
        command,
      ),
      options,
      'SIGKILL',
    );
  }

  // A container outlives the client that started it, be that stopped or crashed.
  const remove = (): Promise<Ran> => run([runtime, 'rm', '--force', cell.name]);
  await remove();
  try {
    const ran = await run([...containerCommand(runtime, image, cell), ...command], options);
    if (RUNTIME_FAULTS.includes(ran.status ?? 0)) {
      throw new Error(`${runtime} could not run ${command[0] ?? ''} in ${image}: ${ran.stderr.trim()}`);
    }
    return ran;
  } finally {
    if (options.signal?.aborted) await remove();
  }
}
