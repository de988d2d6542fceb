import { Closed, type Static, Time, Type } from './types.ts';

const Name = Type.String({ minLength: 1, maxLength: 255 });
const Location = Type.String({ minLength: 1, maxLength: 4096 });

/** The key of `labs` for a URL that every lab can reach. */
export const EVERY_LAB = '*';

const installFields = {
  name: Name,
  osMajor: Type.String({ minLength: 1, maxLength: 255, description: 'The family, such as `Fedora40`.' }),
  osMinor: Type.String({ maxLength: 255, default: '0' }),
  arch: Name,
  variant: Type.String({ maxLength: 255, default: '' }),
  labs: Type.Array(Closed({ lab: Name, url: Location }), {
    description: 'Where the tree is. A lab may have a URL for each scheme; the lab `*` stands for all labs.',
  }),
  kernel: Type.String({ description: 'The installer’s kernel: a URL, or a path in the tree.' }),
  initrd: Type.String({ description: 'The installer’s initrd, likewise.' }),
  image: Type.Optional(Type.String({ description: 'A network boot loader, likewise.' })),
  repos: Type.Array(Closed({ id: Name, type: Name, path: Location }), { default: [] }),
  ksMeta: Type.Optional(Type.String()),
  kernelOptions: Type.Optional(Type.String()),
  kernelOptionsPost: Type.Optional(Type.String()),
};

/** Name, variant and arch identify a tree: sending them again updates it. */
export const NewDistroTree = Closed({ ...installFields, tags: Type.Array(Name, { default: [] }) });
export type NewDistroTree = Static<typeof NewDistroTree>;

export const DistroTree = Type.Object({
  id: Type.Integer(),
  distroId: Type.Integer({ description: 'Shared by the trees of one name.' }),
  ...NewDistroTree.properties,
  createdAt: Time,
});
export type DistroTree = Static<typeof DistroTree>;

/** What a recipe installs: a tree of the library, or (without `id`) the recipe's own `distro`. */
export const RecipeDistro = Type.Object({
  id: Type.Optional(Type.Integer()),
  ...installFields,
  tags: Type.Array(Name),
});
export type RecipeDistro = Static<typeof RecipeDistro>;
