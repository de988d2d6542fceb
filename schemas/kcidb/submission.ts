import { type Static, Type, Word } from '../types.ts';
import { KcidbDocument } from './index.ts';

/** Names a build or test whose status is FAIL, ERROR or MISS. */
export const FailureRef = Type.Object({
  type: Word(['build', 'test']),
  id: Type.String(),
  revision: Type.Optional(
    Type.Integer({
      description:
        'Counts the changes of the object. Triage of an earlier revision leaves the failure untriaged.',
    }),
  ),
  note: Type.Optional(Type.String({ description: 'What triage had to do without, such as the log.' })),
});
export type FailureRef = Static<typeof FailureRef>;

/**
 * The object of every `<service>.kcidb.submitted`. Where two set the same field, the one with the later `timestamp`
 * wins, in whatever order they arrive. `misc` is one field: send it whole.
 */
export const Submission = Type.Object({
  document: KcidbDocument,
  triaged: Type.Optional(
    Type.Array(FailureRef, {
      description: 'Failures that the matcher has looked at; stored with the document.',
    }),
  ),
});
export type Submission = Static<typeof Submission>;
