// The part of an order that decides where it runs. Tasks and kickstarts stay in the store until it is scheduled.
import { EVERY_LAB, type RecipeDistro } from '../../../schemas/distro.ts';
import type { HostFilter, Order, OrderedRecipe, Priority } from '../../../schemas/job.ts';

export interface TreeNeeds {
  name: string;
  arch: string;
  osMajor: string;
  osMinor: string;
  /** Absent if every lab can reach the tree. */
  labs?: string[];
}

export interface Needs {
  id: number;
  hostRequires: HostFilter;
  force?: string;
  random: boolean;
  anyDistro: boolean;
  /** In which forms the recipe brings a kernel of its own, if it does. */
  kernel?: { image: boolean; package: boolean };
  tree?: TreeNeeds;
  guestTrees: TreeNeeds[];
}

export interface Request {
  id: number;
  jobId: number;
  revision: number;
  owner: { name: string; groups: string[] };
  whiteboard: string;
  priority: Priority;
  submittedAt: string;
  avoid: string[];
  recipes: Needs[];
}

/** The queue's lists show no more of a whiteboard, and all of them are kept in memory. */
const WHITEBOARD_SHOWN = 200;

function treeNeeds({ name, arch, osMajor, osMinor, labs }: RecipeDistro): TreeNeeds {
  const names = [...new Set(labs.map(({ lab }) => lab))].sort();
  return { name, arch, osMajor, osMinor, labs: names.includes(EVERY_LAB) ? undefined : names };
}

function needsOf({
  id,
  hostRequires,
  force,
  autopickRandom,
  anyDistro,
  kernel,
  tree,
  guests,
}: OrderedRecipe): Needs {
  return {
    id,
    hostRequires,
    force,
    random: autopickRandom === true,
    anyDistro,
    kernel: kernel && {
      image: kernel.url !== undefined,
      package: kernel.package !== undefined,
    },
    tree: tree && treeNeeds(tree),
    guestTrees: guests.flatMap((guest) => (guest.tree && !guest.anyDistro ? [treeNeeds(guest.tree)] : [])),
  };
}

export function requestOf({
  id,
  jobId,
  revision,
  owner,
  whiteboard,
  priority,
  submittedAt,
  avoid,
  recipes,
}: Order): Request {
  return {
    id,
    jobId,
    revision,
    owner: { name: owner.name, groups: owner.groups.toSorted() },
    whiteboard: whiteboard.slice(0, WHITEBOARD_SHOWN),
    priority,
    submittedAt,
    avoid,
    recipes: recipes.map(needsOf),
  };
}
