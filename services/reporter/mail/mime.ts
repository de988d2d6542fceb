// nodemailer's own composer would choose quoted-printable for a long line or a letter outside ASCII.
import { encodeWord, foldLines, quoteString } from 'nodemailer/lib/mime-funcs';
import type { Mail } from '../../../schemas/reports.ts';
import { isAddress, type Mailbox } from './address.ts';
import { oneLine } from './text.ts';

const HEADER_COLUMNS = 78;
const ENCODED_WORD_LENGTH = 52;
const MESSAGE_ID = /^<?([!-;=?A-~]{1,250}@[!-;=?A-~]{1,250})>?$/;

type Outgoing = Pick<Mail, 'messageId' | 'references' | 'subject' | 'text' | 'recipients' | 'createdAt'>;

/** The id with its angle brackets, or nothing if the text is anything but one Message-ID. */
export function parseMessageId(text: string | undefined): string | undefined {
  const id = MESSAGE_ID.exec(text?.trim() ?? '')?.[1];
  return id === undefined ? undefined : `<${id}>`;
}

/** Text that only looks like an encoded word (RFC 2047) is encoded too, lest a reader decode it. */
function headerText(text: string, asPlain = (plain: string): string => plain): string {
  const line = oneLine(text);
  return /[^ -~]|=\?/.test(line) ? encodeWord(line, 'Q', ENCODED_WORD_LENGTH) : asPlain(line);
}

export function toMime(mail: Outgoing, from: Mailbox): string {
  const addresses = (field: string): string =>
    mail.recipients
      .filter((recipient) => recipient.field === field && isAddress(recipient.address))
      .map(({ address }) => address)
      .join(', ');
  const name = headerText(from.name, (plain) => (/^[\w ]*$/.test(plain) ? plain : quoteString(plain)));
  const headers = {
    From: name ? `${name} <${from.address}>` : from.address,
    To: addresses('to') || 'undisclosed-recipients:;',
    Cc: addresses('cc'),
    Subject: headerText(mail.subject),
    Date: new Date(mail.createdAt).toUTCString().replace('GMT', '+0000'),
    'Message-ID': mail.messageId,
    'In-Reply-To': mail.references.at(-1),
    References: mail.references.join(' '),
    'Auto-Submitted': 'auto-generated',
    'MIME-Version': '1.0',
    'Content-Type': 'text/plain; charset=utf-8',
    'Content-Transfer-Encoding': /\P{ASCII}/u.test(mail.text) ? '8bit' : '7bit',
  };
  const lines = Object.entries(headers).flatMap(([key, value]) =>
    value ? [foldLines(`${key}: ${value}`, HEADER_COLUMNS)] : [],
  );
  return [...lines, '', mail.text.replaceAll('\n', '\r\n')].join('\r\n');
}
