import { Type } from '../types.ts';

export const datawarehouseSettings = {
  quietSeconds: Type.Number({
    minimum: 0,
    default: 1800,
    description:
      'A checkout whose origin gives no finish time counts as finished after this long without a result.',
  }),
  retentionDays: Type.Number({
    minimum: 0,
    default: 0,
    description:
      'Delete a checkout with its results and incidents this long after its last result; 0 keeps them.',
  }),
  maxSubmissionMb: Type.Integer({
    minimum: 2,
    default: 512,
    description: 'The largest KCIDB submission, in MiB after decompression.',
  }),
  maxBacklog: Type.Integer({
    minimum: 1,
    default: 2_000_000,
    description:
      'Refuse KCIDB submissions with 503 while more objects than this wait to be stored, or events to be sent.',
  }),
};
