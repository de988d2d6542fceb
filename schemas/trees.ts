import { RecipeDocument, TaskDocument } from './job/document.ts';
import { Closed, type Static, Type, Word } from './types.ts';

export const ARCHES = [
  'x86_64',
  'i386',
  'aarch64',
  'arm',
  'ppc64le',
  's390x',
  'riscv64',
  'loongarch64',
] as const;
export type Arch = (typeof ARCHES)[number];

/** Names become parts of paths and of KCIDB ids. */
export const Name = Type.String({ pattern: '^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$' });
export const GitRef = Type.String({
  pattern: '^\\w[\\w./+@~^-]{0,254}$',
  description: 'A branch, tag or commit.',
});
export const Address = Type.String({ format: 'email' });

const RecipeFields = Type.Omit(RecipeDocument, ['tasks', 'guests', 'kcidb']);

export const TreeBuild = Closed({
  arch: Word(ARCHES),
  config: Type.String({
    default: 'defconfig',
    description: 'A make target, or a file beside the tree file.',
  }),
  configGlob: Type.Optional(
    Type.String({ description: 'For a target that writes many configurations: the one to use.' }),
  ),
  fragments: Type.Array(Type.String(), {
    default: [],
    description: '`CONFIG_X=y` lines, files beside the tree file, and targets such as `kvm_guest.config`.',
  }),
  compiler: Type.String({
    default: 'gcc',
    description: '`gcc` or `clang`, with a version if need be: `gcc-12`.',
  }),
  crossCompile: Type.Optional(
    Type.String({ description: 'The prefix of the cross tools, if not the usual one.' }),
  ),
  makeOptions: Type.Array(Type.String(), {
    default: [],
    description: 'More arguments for make, such as `W=1`.',
  }),
  buildOnly: Type.Boolean({ default: false, description: 'Neither boot nor test this kernel.' }),
});
export type TreeBuild = Static<typeof TreeBuild>;

export const TreeTest = Closed({
  task: TaskDocument,
  recipe: Type.Optional(
    Closed(RecipeFields.properties, {
      description: "Recipe fields that replace the tree's. Tests with equal fields share a machine.",
    }),
  ),
  sources: Type.Optional(
    Type.Array(Type.String({ minLength: 1 }), {
      minItems: 1,
      description: 'Regular expressions. With patches, it runs only if one matches a touched file in full.',
    }),
  ),
  builds: Type.Optional(Type.Array(Name, { minItems: 1, description: 'Run it only on these builds.' })),
  highCost: Type.Boolean({
    default: false,
    description: 'Run it only when `sources` match, or when asked by name.',
  }),
});
export type TreeTest = Static<typeof TreeTest>;

export const Tree = Closed({
  repo: Type.String({ minLength: 1, description: 'A git URL, or a path counted from the tree file.' }),
  ref: Type.String({
    ...GitRef,
    default: 'HEAD',
    description: 'What patches go on, unless a request names a ref.',
  }),
  watch: Type.Array(GitRef, { default: [], description: 'Branches whose new commits are tested.' }),
  bisect: Type.Boolean({ default: true, description: 'Bisect the regressions of watched branches.' }),
  notify: Type.Array(Address, {
    default: [],
    description: 'Who hears of watched branches and their bisections.',
  }),
  builds: Type.Record(Name, TreeBuild, { minProperties: 1, additionalProperties: false }),
  tests: Type.Record(Type.String({ pattern: '^[A-Za-z0-9_-]{1,64}$' }), TreeTest, {
    default: {},
    additionalProperties: false,
  }),
  recipe: Closed(RecipeFields.properties, {
    default: {},
    description:
      'Fields of every recipe, as in a YAML job: `hostRequires`, `distroRequires`, `kernel.cmdline` …',
  }),
  jobTemplate: Type.Optional(
    Type.String({
      description: 'A Beaker job XML file with `##KPKG_URL##` and its kin, in place of `tests`.',
    }),
  ),
});
export type Tree = Static<typeof Tree>;
