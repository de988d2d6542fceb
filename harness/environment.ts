import { hostname, machine } from 'node:os';
import type { Recipe, Task } from './recipe.ts';
import type { Environment } from './shell.ts';

const SYSTEM_PATH = '/usr/local/bin:/usr/bin:/bin:/usr/local/sbin:/usr/sbin:/sbin';

export interface Setting {
  recipe: Recipe;
  task: Task;
  /** The harness's own environment. */
  inherited: Environment;
  dedicated: boolean;
  /** What the task's metadata sets. */
  declared: Environment;
  name: string;
  version?: string;
  /** Where the commands reach the harness. */
  url: string;
  bin: string;
  folder: string;
  /** For files that must outlast a reboot. */
  scratch: string;
  maxTime: number;
  rebootCount: number;
  osMajor?: string;
}

export const withSystemPath = (path: string | undefined): string =>
  [...new Set([...(path?.split(':') ?? []), ...SYSTEM_PATH.split(':')])].filter(Boolean).join(':');

/** restraint's variables and their RHTS names. Params outrank all else, as there. */
export function taskEnvironment(setting: Setting): Environment {
  const { recipe, task, inherited, url, bin, scratch } = setting;
  const { job_id, recipe_set_id, distro, variant, arch, system } = recipe.attributes;
  const roles = { ...recipe.roles, ...task.roles };
  const members = [recipe.roles, task.roles].flatMap((each) => Object.values(each).join(' ').split(' '));
  // restraint's name without its prefix, the RHTS name, the value.
  const facts: [string, string, string | undefined][] = [
    ['OWNER', 'SUBMITTER', recipe.owner],
    ['JOBID', 'JOBID', job_id],
    ['RECIPESETID', 'RECIPESETID', recipe_set_id],
    ['RECIPEID', 'RECIPEID', recipe.id],
    ['TASKID', 'TASKID', task.id],
    ['TASKNAME', 'TESTNAME', setting.name],
    ['TASKPATH', 'TESTPATH', setting.folder],
    ['TASKORDER', 'TASKORDER', String(task.position * 2)],
    ['MAXTIME', 'MAXTIME', String(setting.maxTime)],
    ['REBOOTCOUNT', 'REBOOTCOUNT', String(setting.rebootCount)],
    ['OSDISTRO', 'DISTRO', distro],
    ['OSMAJOR', 'FAMILY', setting.osMajor],
    ['OSVARIANT', 'VARIANT', variant],
    // An `ARCH` of x86_64 or aarch64 would mislead a kernel's Makefile; rhts-environment.sh sets it.
    ['OSARCH', 'RSTRNT_OSARCH', arch || machine()],
  ];
  const { RETORT_RUN: _script, ...params } = task.params;
  const environment: Environment = {
    HOME: setting.dedicated ? '/root' : scratch,
    TERM: 'vt100',
    LANG: 'C.UTF-8',
    ...inherited,
    RETORT_RECIPE_URL: undefined,
    ...setting.declared,
    ...roles,
    ...Object.fromEntries(
      facts.flatMap(([own, legacy, value]) => [`RSTRNT_${own}`, legacy].map((name) => [name, value])),
    ),
    RECIPE_MEMBERS: [...new Set(members.filter(Boolean))].join(' '),
    HOSTNAME: system || hostname(),
    TEST: setting.name,
    TESTID: task.id,
    TESTVERSION: setting.version,
    RECIPETESTID: task.id,
    RESULT_SERVER: 'LEGACY',
    HARNESS_PREFIX: 'RSTRNT_',
    RSTRNT_URL: url,
    RSTRNT_RECIPE_URL: `${url}/recipes/${recipe.id}`,
    RSTRNT_BACKUP_DIR: setting.declared.RSTRNT_BACKUP_DIR ?? `${scratch}/backup`,
    RETORT_SCRATCH: scratch,
    RETORT_DEDICATED: setting.dedicated ? '1' : undefined,
    BEAKERLIB_DIR: `${scratch}/beakerlib`,
    // By name alone: BeakerLib splits these at spaces, which a path might hold.
    BEAKERLIB_COMMAND_REPORT_RESULT: 'rstrnt-report-result --rhts',
    BEAKERLIB_COMMAND_SUBMIT_LOG: 'rstrnt-report-log',
    ...params,
  };
  environment.PATH = `${bin}:${environment.PATH ?? SYSTEM_PATH}`;
  return Object.fromEntries(Object.entries(environment).filter(([name]) => /^[^=]+$/.test(name)));
}
