import { event } from '../event.ts';
import { Submission } from '../kcidb/submission.ts';
import { Bisection, Pipeline } from '../pipeline.ts';

export const builderEvents = {
  'builder.pipeline.finished': event(
    'A requested pipeline, or one of a watched branch, has its result. Its mail answers `messageId`.',
    Pipeline,
  ),
  'builder.bisection.finished': event('A bisection has named a commit, or says why it cannot.', Bisection),
  'builder.kcidb.submitted': event("A pipeline's checkout, builds and planned tests.", Submission),
};
