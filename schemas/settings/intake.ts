import { Type } from '../types.ts';

export const intakeSettings = {
  retentionTags: Type.Record(Type.String(), Type.Number({ minimum: 0 }), {
    description:
      'For each retention tag, the days for which a finished job is kept. 0 is for ever, and needs a product.',
    default: { scratch: 30, '60days': 60, '120days': 120, active: 0, audit: 0 },
  }),
  defaultRetentionTag: Type.String({ description: 'The tag of a job that names none.', default: 'scratch' }),
  maxReruns: Type.Integer({
    description: 'How often a recipe set that was lost to a lab fault is run again.',
    minimum: 0,
    default: 3,
  }),
  priorityGroups: Type.Array(Type.String(), {
    description: 'Groups whose members, like admins, may use the priorities High and Urgent, and raise any.',
    default: [],
  }),
};
