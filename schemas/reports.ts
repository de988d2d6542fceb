import { type Static, Time, Type, Word } from './types.ts';

export const VERDICTS = ['pass', 'fail', 'incomplete'] as const;
export const Verdict = Word(VERDICTS, {
  description:
    '`incomplete`: nothing speaks against the kernel, but nothing was tested, or the run was cut short.',
});
export type Verdict = Static<typeof Verdict>;

export const REPORT_KINDS = ['job', 'pipeline', 'checkout'] as const;
export type ReportKind = (typeof REPORT_KINDS)[number];

export const MailKind = Word([
  ...REPORT_KINDS,
  'follow-up',
  'review',
  'bisection',
  'system-broken',
  'reserved',
]);
export type MailKind = Static<typeof MailKind>;

export const Recipient = Type.Object({
  address: Type.String(),
  field: Word(['to', 'cc', 'bcc']),
  reasons: Type.Array(Type.String(), { description: 'Why this address gets the mail.' }),
});
export type Recipient = Static<typeof Recipient>;

export const Delivery = Type.Object({
  ...Recipient.properties,
  state: Word(['queued', 'sent', 'refused']),
  reply: Type.Optional(Type.String({ description: 'The last refusal or error.' })),
});
export type Delivery = Static<typeof Delivery>;

export const MailState = Word(['queued', 'sent', 'failed'], {
  description: '`queued` while any address is still tried; then `sent` if at least one took the mail.',
});

export const Mail = Type.Object({
  id: Type.String(),
  kind: MailKind,
  state: MailState,
  jobId: Type.Optional(Type.Integer()),
  checkoutId: Type.Optional(Type.String()),
  verdict: Type.Optional(Verdict),
  messageId: Type.String({ description: 'With its angle brackets.' }),
  references: Type.Array(Type.String(), { description: 'The thread; the mail answers the last of these.' }),
  subject: Type.String(),
  text: Type.String(),
  recipients: Type.Array(Delivery, { description: 'Only administrators see others’ addresses.' }),
  createdAt: Time,
});
export type Mail = Static<typeof Mail>;

export const ReportState = Word(['waiting', 'held', 'reported'], {
  description: '`waiting` for results or triage, `held` for review, or `reported` to whomever it concerns.',
});

export const Report = Type.Object({
  id: Type.String({
    description: "The checkout's id; `job-N` for a job that adds tests to another's checkout.",
  }),
  kind: Word(REPORT_KINDS),
  state: ReportState,
  checkoutId: Type.String(),
  jobId: Type.Optional(Type.Integer()),
  verdict: Type.Optional(Verdict),
  heldBy: Type.Optional(Type.String()),
  releasedBy: Type.Optional(Type.String()),
  createdAt: Time,
});
export type Report = Static<typeof Report>;

export const Preview = Type.Object({
  verdict: Verdict,
  subject: Type.String(),
  text: Type.String(),
  recipients: Type.Array(Recipient),
  reviewers: Type.Array(Recipient, { description: 'They alone get the report while it is held.' }),
  heldBy: Type.Optional(Type.String()),
  waitingFor: Type.Optional(Type.String({ description: 'Why the report cannot be sent yet.' })),
});
export type Preview = Static<typeof Preview>;
