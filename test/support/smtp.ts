import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { type ParsedMail, simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';
import { until } from './until.ts';

export interface ReceivedMail {
  /** The addresses of the envelope, which include `bcc`. */
  envelope: string[];
  subject: string;
  text: string;
  raw: string;
  parsed: ParsedMail;
  /** It came over TLS. */
  secure: boolean;
}

export interface SmtpSink {
  /** For the `smtpUrl` setting. */
  url: string;
  mails: ReceivedMail[];
  /** Waits for a mail whose subject or text holds these words, or that passes this test. */
  mail: (wanted: string | ((mail: ReceivedMail) => boolean)) => Promise<ReceivedMail>;
  /** Answers the next attempts at this address with these codes, one each. */
  refuse: (address: string, ...codes: number[]) => void;
  close: () => Promise<void>;
}

export interface SmtpOptions {
  port?: number;
  /** Offer STARTTLS. */
  tls?: { key: Buffer; cert: Buffer };
  /** Demand this login. */
  login?: { user: string; password: string };
}

/** A real SMTP server on loopback that keeps what it receives. */
export async function startSmtp({ port: chosen = 0, tls, login }: SmtpOptions = {}): Promise<SmtpSink> {
  const mails: ReceivedMail[] = [];
  const refusals = new Map<string, number[]>();
  const server = new SMTPServer({
    ...tls,
    disabledCommands: tls ? [] : ['STARTTLS'],
    authOptional: !login,
    allowInsecureAuth: !tls,
    disableReverseLookup: true,
    closeTimeout: 100,
    onAuth({ username, password }, _session, done) {
      if (username === login?.user && password === login?.password) done(null, { user: username });
      else done(new Error('Wrong login'));
    },
    onRcptTo({ address }, _session, done) {
      const responseCode = refusals.get(address)?.shift();
      done(responseCode ? Object.assign(new Error('Not this address'), { responseCode }) : undefined);
    },
    onData(stream, { envelope, secure }, done) {
      const addresses = envelope.rcptTo.map(({ address }) => address);
      const keep = async (raw: Buffer): Promise<void> => {
        const parsed = await simpleParser(raw);
        const { subject = '', text = '' } = parsed;
        mails.push({ envelope: addresses, subject, text, raw: raw.toString(), parsed, secure });
        done();
      };
      buffer(stream).then(keep).catch(done);
    },
  });
  // Tests kill senders in the middle of a mail.
  server.on('error', () => undefined);
  server.listen(chosen, '127.0.0.1');
  await once(server.server, 'listening');
  const { port } = server.server.address() as AddressInfo;
  const account = login ? `${encodeURIComponent(login.user)}:${encodeURIComponent(login.password)}@` : '';

  return {
    url: `smtp://${account}127.0.0.1:${port}`,
    mails,
    mail: (wanted) =>
      typeof wanted === 'string'
        ? until(`a mail with "${wanted}"`, () =>
            mails.find(({ subject, text }) => `${subject}\n${text}`.includes(wanted)),
          )
        : until('a mail', () => mails.find(wanted)),
    refuse: (address, ...codes) => void refusals.set(address, codes),
    close: () => new Promise((resolve) => server.close(() => resolve())),
  };
}
