import type { GuestRecipe, Job, Kernel, Task } from '../../schemas/job.ts';
import type { Tree, TreeTest } from '../../schemas/trees.ts';
import { InputError } from '../errors/index.ts';
import { readJob, withGuests } from '../job/index.ts';
import { OFFLINE_OPTION } from '../qemu/command.ts';
import { lineAt } from '../text/decode.ts';
import { didYouMean } from '../text/suggest.ts';
import { BOOT_TEST } from './selection.ts';

/** What to run on a kernel: a tree's tests, or the text of its job template. */
export interface TestPlan extends Pick<Tree, 'tests' | 'recipe'> {
  template?: string;
}

export interface Subject {
  arch: string;
  release?: string;
  kernel: Kernel;
  /** The kernel has no TCP/IP. */
  offline?: boolean;
  whiteboard: string;
}

export function isWithin(path: string, ancestor: string): boolean {
  return path === ancestor || path.startsWith(`${ancestor}.`);
}

function fillTemplate(template: string, { arch, release = '', kernel, whiteboard }: Subject): string {
  const values: Record<string, string> = {
    KVER: release,
    KPKG_URL: kernel.package ?? kernel.url ?? '',
    ARCH: arch,
    UID: whiteboard,
    // skt filled these when it chose a host itself.
    HOSTNAME: '',
    HOSTNAMETAG: '',
  };
  return template.replace(/##([A-Z][A-Z_]*)##/g, (placeholder, name: string, at: number) => {
    const value = values[name];
    if (value !== undefined) return value.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
    throw new InputError({
      line: lineAt(template, at),
      message: `unknown placeholder ${placeholder}${didYouMean(name, Object.keys(values))}`,
    });
  });
}

function taskOf(name: string, { task }: TreeTest): object {
  return typeof task === 'string'
    ? { name: task, path: name }
    : { ...(task.run && { name }), ...task, path: name };
}

function jobOfTests({ tests, recipe }: TestPlan, chosen: string[], kernel: Kernel): Job {
  const machines = new Map<string, object[]>();
  for (const [name, test] of Object.entries(tests).filter(([each]) => chosen.includes(each))) {
    const fields = JSON.stringify({ ...recipe, ...test.recipe });
    machines.set(fields, [...(machines.get(fields) ?? []), taskOf(name, test)]);
  }
  if (machines.size === 0) machines.set(JSON.stringify(recipe), []);
  const recipes = [...machines].map(([text, tasks]) => {
    const fields = JSON.parse(text) as Tree['recipe'];
    const params = { KERNEL_URL: kernel.package, KERNEL_CMDLINE: fields.kernel?.cmdline };
    // Intake would add this task too, but not below `boot`.
    const install = { name: '/distribution/kernel-install', path: `${BOOT_TEST}.package`, params };
    const boot = [
      { name: '/distribution/check-install', path: BOOT_TEST },
      ...(kernel.package ? [install] : []),
    ];
    return { ...fields, tasks: [...boot, ...tasks] };
  });
  return readJob(JSON.stringify({ recipes })).job;
}

export function recipesOf(job: Job): GuestRecipe[] {
  return job.recipeSets.flatMap(({ recipes }) => withGuests(recipes));
}

function pathOf({ path, name }: Task): string {
  return (
    path ??
    (name
      .split('/')
      .map((part) => part.replace(/[^\w-]+/g, '_'))
      .filter(Boolean)
      .join('.') ||
      'task')
  );
}

/**
 * The job that tests one kernel; every task of it has a `path`. `chosen` names tests of the tree. A template's tasks
 * may prepare for each other, so `paths` narrows it down by whole recipe sets.
 */
export function testJob(
  plan: TestPlan,
  subject: Subject,
  { chosen, paths }: { chosen: string[]; paths?: string[] },
): Job {
  const job =
    plan.template === undefined
      ? jobOfTests(plan, chosen, subject.kernel)
      : readJob(fillTemplate(plan.template, subject)).job;
  for (const task of recipesOf(job).flatMap(({ tasks }) => tasks)) task.path = pathOf(task);

  const installsItself = plan.template?.includes('##KPKG_URL##') ?? false;
  for (const recipe of job.recipeSets.flatMap(({ recipes }) => recipes)) {
    const cmdline = subject.offline ? `${recipe.kernel?.cmdline ?? ''} ${OFFLINE_OPTION}`.trim() : undefined;
    if (!installsItself) recipe.kernel = { ...recipe.kernel, ...subject.kernel, ...(cmdline && { cmdline }) };
    const arch = { kind: 'compare', op: '=', value: subject.arch } as const;
    if (recipe.force === undefined && 'of' in recipe.hostRequires)
      recipe.hostRequires.of.push({ ...arch, field: 'system.arch' });
    // An empty filter means any distro, and must stay so.
    const distro = recipe.distroRequires;
    if (distro && 'of' in distro && distro.of.length > 0) distro.of.push({ ...arch, field: 'arch' });
  }

  const wanted = job.recipeSets.filter((set) =>
    withGuests(set.recipes).some(({ tasks }) =>
      tasks.some((task) => paths?.some((path) => isWithin(path, pathOf(task)))),
    ),
  );
  const recipeSets = plan.template !== undefined && wanted.length > 0 ? wanted : job.recipeSets;
  return { ...job, whiteboard: job.whiteboard ?? subject.whiteboard, report: false, recipeSets };
}
