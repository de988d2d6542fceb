import { Type } from '../types.ts';

export const builderSettings = {
  treesDir: Type.Optional(
    Type.String({
      description: 'The folder with a `NAME.yaml` for each tree. The default is `trees` in `dataDir`.',
    }),
  ),
  cacheDir: Type.Optional(
    Type.String({
      description: 'For git mirrors, objects and ccache. The default is `retort` in the XDG cache folder.',
    }),
  ),
  buildImage: Type.Optional(
    Type.String({
      description: 'The container image to build in. Without one, builds run in the sandbox.',
      pattern: '^\\w',
    }),
  ),
  containerRuntime: Type.String({
    description: 'What runs `buildImage`: podman or docker.',
    default: 'podman',
  }),
  ccache: Type.Boolean({ description: 'Use ccache where it is installed.', default: true }),
  buildJobs: Type.Optional(
    Type.Integer({ description: "make's `-j`. The default is the number of processors.", minimum: 1 }),
  ),
  buildSlots: Type.Integer({
    description: 'How many builds this builder runs at once.',
    minimum: 0,
    default: 1,
  }),
  buildTimeout: Type.Integer({
    description: 'Seconds after which a build is given up.',
    minimum: 1,
    maximum: 604_800,
    default: 14_400,
  }),
  builderLease: Type.Number({
    description: 'Seconds of silence after which the work of a builder goes to another.',
    minimum: 1,
    default: 60,
  }),
  watchInterval: Type.Number({
    description: 'Seconds between two looks at a watched branch.',
    minimum: 0.1,
    default: 300,
  }),
};
