import addressparser from 'nodemailer/lib/addressparser';
import type { Recipient } from '../../../schemas/reports.ts';

const MAX_ADDRESS_LENGTH = 254;
/** ASCII only, and nothing that means something in a header or an SMTP command. */
const ADDRESS = /^[\w!#$%&'*+/=?^`{|}~.-]+@[a-z\d]([a-z\d.-]*[a-z\d])?$/i;
const FIELD_RANK = { to: 0, cc: 1, bcc: 2 };

export interface Mailbox {
  name: string;
  address: string;
}

export function isAddress(text: string): boolean {
  return text.length <= MAX_ADDRESS_LENGTH && ADDRESS.test(text);
}

/** Reads `address` or `Name <address>`; text that names several addresses is no mailbox. */
export function parseMailbox(text: string): Mailbox | undefined {
  if (/\p{Cc}/u.test(text.trim()) || text.split('@').length !== 2) return undefined;
  const [first, ...more] = addressparser(text.trim(), { flatten: true });
  return first && more.length === 0 && isAddress(first.address) ? first : undefined;
}

export function recipient(text: string, field: Recipient['field'], reason: string): Recipient {
  return { address: parseMailbox(text)?.address ?? text, field, reasons: [reason] };
}

/** One entry for each person: in the most visible field that names them, with all the reasons. */
export function mergeRecipients(recipients: readonly Recipient[]): Recipient[] {
  const merged = new Map<string, Recipient>();
  for (const next of recipients.toSorted((a, b) => FIELD_RANK[a.field] - FIELD_RANK[b.field])) {
    const key = next.address.toLowerCase();
    const known = merged.get(key) ?? next;
    merged.set(key, { ...known, reasons: [...new Set([...known.reasons, ...next.reasons])] });
  }
  return [...merged.values()];
}
