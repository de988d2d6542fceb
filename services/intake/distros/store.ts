import type { mongo } from 'mongoose';
import { InputError } from '../../../libs/errors/index.ts';
import { badArch, badQuoting } from '../../../libs/job/read/rules.ts';
import { collection, isDuplicateKey, Mixed, type Store } from '../../../libs/store/index.ts';
import type { DistroTree, NewDistroTree } from '../../../schemas/distro.ts';
import type { DistroFilter } from '../../../schemas/job.ts';
import { openPlain } from '../store.ts';
import { matches } from './match.ts';

interface TreeRecord {
  _id: number;
  /** In lower case, for look-ups. */
  name: string;
  family: string;
  variant: string;
  arch: string;
  tree: DistroTree;
}

// Not sharded: a site has thousands of trees at most, and their identity must be unique.
const TREES = collection<TreeRecord>({
  name: 'distro_trees',
  fields: { _id: Number, name: String, family: String, variant: String, arch: String, tree: Mixed },
  indexes: [[{ name: 1, variant: 1, arch: 1 }, { unique: true }], { family: 1, _id: -1 }],
});

function recordOf(tree: DistroTree): TreeRecord {
  const [name = '', family = '', variant = '', arch = ''] = [
    tree.name,
    tree.osMajor,
    tree.variant,
    tree.arch,
  ].map((text) => text.toLowerCase());
  return { _id: tree.id, name, family, variant, arch, tree };
}

function check(tree: NewDistroTree): void {
  const refusals = {
    arch: badArch(tree.arch),
    ksMeta: badQuoting(tree.ksMeta),
    kernelOptions: badQuoting(tree.kernelOptions),
    kernelOptionsPost: badQuoting(tree.kernelOptionsPost),
    labs: tree.labs.every(({ url }) => URL.canParse(url)) ? undefined : 'a lab’s location must be a URL',
  };
  const faults = Object.entries(refusals).flatMap(([field, message]) =>
    message ? { pointer: `/${field}`, message } : [],
  );
  if (faults.length > 0) throw new InputError(faults);
}

/** The part of a filter that an index can answer. */
function narrowed(filter: DistroFilter): mongo.Filter<TreeRecord> {
  const required = (filter.kind === 'and' ? filter.of : []).flatMap((each) =>
    each.kind === 'compare' && each.op === '=' && each.field !== 'tag' && each.field !== 'labcontroller'
      ? [[each.field, String(each.value).toLowerCase()] as const]
      : [],
  );
  return Object.fromEntries(required);
}

export class Distros {
  private constructor(
    private readonly store: Store,
    private readonly trees: mongo.Collection<TreeRecord>,
  ) {}

  static async open(store: Store): Promise<Distros> {
    return new Distros(store, await openPlain(store, TREES));
  }

  /** A tree that is known keeps its id, its tags, and its URLs for other labs and schemes. */
  async add(given: NewDistroTree): Promise<DistroTree> {
    check(given);
    const { name, variant, arch } = recordOf({ ...given, id: 0, distroId: 0, createdAt: '' });
    const known = await this.trees.findOne({ name, variant, arch });
    const slot = ({ lab, url }: DistroTree['labs'][number]): string => `${lab} ${new URL(url).protocol}`;
    const merged = (tree: DistroTree): Partial<DistroTree> => ({
      ...given,
      labs: [...new Map([...tree.labs, ...given.labs].map((each) => [slot(each), each])).values()],
      tags: [...tree.tags, ...given.tags],
    });
    const updated = known && (await this.edit(known._id, merged));
    if (updated) return updated;

    const id = await this.store.nextId('distro tree');
    const distroId = (await this.trees.findOne({ name }))?.tree.distroId ?? id;
    const tree = { id, distroId, ...given, createdAt: new Date().toISOString() };
    try {
      await this.trees.insertOne(recordOf(tree));
      return tree;
    } catch (error) {
      if (isDuplicateKey(error)) return this.add(given);
      throw error;
    }
  }

  edit(id: number, change: (tree: DistroTree) => Partial<DistroTree>): Promise<DistroTree | undefined> {
    return this.store.transact(async ({ session }) => {
      const record = await this.trees.findOne({ _id: id }, { session });
      if (!record) return undefined;
      const tree = { ...record.tree, ...change(record.tree) };
      tree.tags = [...new Set(tree.tags)];
      check(tree);
      await this.trees.replaceOne({ _id: id }, recordOf(tree), { session });
      return tree;
    });
  }

  async find(id: number): Promise<DistroTree | undefined> {
    return (await this.trees.findOne({ _id: id }))?.tree;
  }

  async remove(id: number): Promise<void> {
    await this.trees.deleteOne({ _id: id });
  }

  /** Newest first. */
  async list(
    filter: DistroFilter,
    limit: number,
    passes: (tree: DistroTree) => boolean,
    before = Infinity,
  ): Promise<DistroTree[]> {
    const found: DistroTree[] = [];
    for await (const { tree } of this.trees.find(
      { ...narrowed(filter), _id: { $lt: before } },
      { sort: { _id: -1 } },
    )) {
      if (matches(tree, filter) && passes(tree) && found.push(tree) === limit) break;
    }
    return found;
  }

  /** The tree that a recipe gets: the newest that fits and is in a lab. */
  async newest(filter: DistroFilter): Promise<DistroTree | undefined> {
    return (await this.list(filter, 1, ({ labs }) => labs.length > 0))[0];
  }
}
