import { Secret } from '../setting.ts';
import { Type } from '../types.ts';

export const reporterSettings = {
  smtpUrl: Secret(
    'The mail server, as `smtp://user:password@host:587` (STARTTLS) or `smtps://…`. Without it, mail goes to `mailDir`.',
  ),
  smtpCaFile: Type.Optional(
    Type.String({ description: "A PEM file that vouches for the mail server's certificate." }),
  ),
  mailDir: Type.Optional(
    Type.String({
      description: 'Where mail is written as `.eml` files without `smtpUrl`; `<dataDir>/mail` if unset.',
    }),
  ),
  mailFrom: Type.String({ description: 'The sender of all mail.', default: 'Retort <retort@localhost>' }),
  recipientRules: Type.Optional(
    Type.String({
      description: 'The YAML file that says who gets which report; `<dataDir>/recipients.yaml` if unset.',
    }),
  ),
};
