import { event } from '../event.ts';
import { Submission } from '../kcidb/submission.ts';

export const matcherEvents = {
  'matcher.kcidb.submitted': event(
    'Issues and incidents for the warehouse, and the failures that are now triaged.',
    Submission,
  ),
};
