import { randomUUID } from 'node:crypto';
import { mkdir, rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { InputError, messageOf } from '../../../libs/errors/index.ts';
import type { Delivery } from '../../../schemas/reports.ts';

const SMTP_TIMEOUT_MS = 60_000;
const LOOPBACK = /^(localhost|127(\.\d+){3}|::1)$/;

interface Parcel {
  id: string;
  from: string;
  to: string[];
  mime: string;
}

/** What became of each address; `queued` means "try again". */
export type Receipts = Map<string, Pick<Delivery, 'state' | 'reply'>>;
export type Transport = (parcel: Parcel) => Promise<Receipts>;

interface SmtpError {
  code?: string;
  response?: string;
  responseCode?: number;
  recipient?: string;
  rejectedErrors?: SmtpError[];
}

/** A file appears whole, and a repeat replaces it. */
export function folderTransport(folder: string): Transport {
  return async ({ id, to, mime }) => {
    await mkdir(folder, { recursive: true });
    const partial = join(folder, `.${randomUUID()}.partial`);
    await writeFile(partial, mime, { flush: true });
    await rename(partial, join(folder, `${id}.eml`));
    return new Map(to.map((address) => [address, { state: 'sent' }]));
  };
}

/** Only a 5xx about this very mail is final. A wrong login or certificate is the operator's to mend. */
function receiptFor(error: SmtpError): Pick<Delivery, 'state' | 'reply'> {
  const final = (error.responseCode ?? 0) >= 500 && ['EENVELOPE', 'EMESSAGE'].includes(error.code ?? '');
  return { state: final ? 'refused' : 'queued', reply: error.response ?? messageOf(error) };
}

export async function smtpTransport(smtpUrl: string, ca?: Buffer): Promise<Transport> {
  const url = URL.parse(smtpUrl);
  if (!url?.hostname || !['smtp:', 'smtps:'].includes(url.protocol)) {
    throw new InputError('the setting smtpUrl must look like smtp://user:password@host:587 or smtps://host');
  }
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const secure = url.protocol === 'smtps:';
  const local = LOOPBACK.test(host);
  const auth = url.username
    ? { user: decodeURIComponent(url.username), pass: decodeURIComponent(url.password) }
    : undefined;
  const { createTransport } = await import('nodemailer');
  const transporter = createTransport({
    host,
    port: Number(url.port) || (secure ? 465 : auth ? 587 : 25),
    secure,
    auth,
    // A password never crosses a network in the clear. A relay on this host often has a certificate of its own making.
    requireTLS: auth !== undefined && !local,
    tls: { ca, rejectUnauthorized: ca !== undefined || !local },
    connectionTimeout: SMTP_TIMEOUT_MS,
    greetingTimeout: SMTP_TIMEOUT_MS,
    socketTimeout: SMTP_TIMEOUT_MS,
  });

  return async ({ from, to, mime }) => {
    let refusals: SmtpError[];
    try {
      const sent = await transporter.sendMail({ envelope: { from, to, use8BitMime: true }, raw: mime });
      refusals = sent.rejectedErrors ?? [];
    } catch (thrown) {
      const error = thrown as SmtpError;
      refusals = error.rejectedErrors ?? [];
      const others = to.filter(
        (address) => !refusals.some(({ recipient }) => sameAddress(recipient, address)),
      );
      refusals = [
        ...refusals,
        ...others.map((recipient) => ({ ...error, response: error.response ?? messageOf(error), recipient })),
      ];
    }
    return new Map(
      to.map((address) => {
        const refusal = refusals.find(({ recipient }) => sameAddress(recipient, address));
        return [address, refusal ? receiptFor(refusal) : { state: 'sent' }];
      }),
    );
  };
}

/** nodemailer lowers the case of a domain. */
function sameAddress(a: string | undefined, b: string): boolean {
  return a?.toLowerCase() === b.toLowerCase();
}
