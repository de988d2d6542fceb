import { REPORT_KINDS, VERDICTS } from './reports.ts';
import { Closed, type Static, Time, Type, Word } from './types.ts';

/** One value or a list of them. */
function Some(description: string, item: object = {}): ReturnType<typeof Type.Unsafe<string | string[]>> {
  return Type.Unsafe<string | string[]>({
    description,
    if: { type: 'array' },
    then: { items: { type: 'string', ...item } },
    else: { type: 'string', ...item },
  });
}

const WHO = 'Addresses, or the words `submitter` and `maintainers`.';

const RecipientRule = Closed({
  when: Type.Optional(
    Closed(
      {
        tree: Type.Optional(Some("The checkout's tree name; `*` stands for any text.")),
        branch: Type.Optional(Some("The checkout's branch; `*` stands for any text.")),
        origin: Type.Optional(Some('The CI system that submitted the checkout.')),
        verdict: Type.Optional(Some("The report's verdict.", { enum: VERDICTS })),
        report: Type.Optional(
          Some('What is reported on; checkouts and pipelines if unset.', { enum: REPORT_KINDS }),
        ),
      },
      { description: 'Every field must hold; of a list, any one value.' },
    ),
  ),
  to: Type.Optional(Some(WHO)),
  cc: Type.Optional(Some(WHO)),
  bcc: Type.Optional(Some(WHO)),
  reviewers: Type.Optional(Some('Holds the report: these addresses alone get it until it is released.')),
});

export const RecipientsFile = Closed({
  rules: Type.Optional(Type.Record(Type.String(), RecipientRule, { description: 'The rules, by name.' })),
  maintainers: Type.Optional(
    Type.Record(Type.String(), Some('Addresses.'), {
      description: 'Who maintains which tests. A path includes the tests below it; `*` stands for any text.',
    }),
  ),
});

export const NewSubscription = Closed({
  tree: Type.String({ minLength: 1, maxLength: 200, description: "A tree's name." }),
  origin: Type.Optional(
    Type.String({ minLength: 1, maxLength: 200, description: 'Only checkouts of this origin.' }),
  ),
  reports: Word(['failures', 'all'], { default: 'failures' }),
});

export const Subscription = Type.Object({
  id: Type.String(),
  user: Type.String(),
  address: Type.String({ description: "The user's own address; nobody can subscribe another." }),
  ...NewSubscription.properties,
  createdAt: Time,
});
export type Subscription = Static<typeof Subscription>;
