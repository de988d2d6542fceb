import { Type } from '../types.ts';

export const schedulerSettings = {
  holdSeconds: Type.Integer({
    minimum: 1,
    default: 3600,
    description:
      'How long a system may stand idle for a multi-host set before other work may borrow it. ' +
      'The time doubles whenever that happens to a set, five times at most.',
  }),
  priorityBump: Type.Boolean({
    default: true,
    description: "Raise a set's priority by one step for each recipe that has a single candidate.",
  }),
  brokenAfterJobs: Type.Integer({
    minimum: 1,
    maximum: 20,
    default: 3,
    description:
      'A system is marked Broken after lab faults in this many jobs, with no good run between them.',
  }),
  schedulerAdvertiseUrl: Type.Optional(
    Type.String({
      description:
        'Where the standby schedulers reach this copy while it is the active one. By default, its own address and port.',
    }),
  ),
};
