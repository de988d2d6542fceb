import { Secret } from '../setting.ts';
import { Type } from '../types.ts';

export const triggerSettings = {
  triggerRules: Type.Optional(
    Type.String({
      description:
        'A rule file, or a folder of them. If unset: `MESSAGE_TRIGGER_CONFIG*`, else `<dataDir>/rules/`.',
    }),
  ),
  triggerTimeout: Type.Number({
    description: "How long a rule's target may take to answer, in seconds.",
    exclusiveMinimum: 0,
    maximum: 600,
    default: 30,
  }),
  triggerExchange: Type.Optional(
    Type.String({
      description:
        'Another topic exchange for the rules to listen to: on the broker of `RABBITMQ_HOST`, else on ours.',
    }),
  ),
  webhookSecret: Secret('The key that signs outgoing webhooks. If unset, one is derived from `tokenSecret`.'),
  gitlabHookSecret: Secret('The secret token that GitLab sends with its webhooks.'),
};
