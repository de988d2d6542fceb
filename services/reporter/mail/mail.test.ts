import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { simpleParser } from 'mailparser';
import { type SmtpOptions, type SmtpSink, startSmtp } from '../../../test/support/smtp.ts';
import { judge } from '../findings.ts';
import { pagesAt } from '../letters/letter.ts';
import { checkoutLetter, jobLetter } from '../letters/report.ts';
import { parseMailbox, recipient } from './address.ts';
import { parseMessageId, toMime } from './mime.ts';
import { field, quote, wrap } from './text.ts';
import { folderTransport, smtpTransport } from './transport.ts';

const folder = mkdtempSync(join(tmpdir(), 'retort-mail-'));
afterAll(() => rmSync(folder, { recursive: true }));
const from = { name: 'Retort', address: 'retort@example.org' };
const pages = pagesAt('https://ci.example.org');

const hostile = fc
  .array(
    fc.constantFrom(
      '\r\n',
      '\n',
      '\r',
      '\u2028',
      '\u0085',
      '\0',
      '\ud800',
      ' ',
      '.',
      'Bcc: evil@example.org',
      '<evil@example.org>',
      ',',
      'é',
      '😀',
      '=?utf-8?Q?=0D=0A?=',
      'x'.repeat(90),
    ),
  )
  .map((parts) => parts.join(''));

test('no tree name, whiteboard, comment or log line changes a header or breaks the format', async () => {
  const property = fc.asyncProperty(hostile, async (text) => {
    const failure = {
      type: 'test',
      id: 'o:t',
      status: 'FAIL',
      comment: text,
      platform: text,
      reason: text,
      issues: [{ id: 'o:i', comment: text }],
      lines: [{ text }],
    };
    const failures = [
      { ...failure, verdict: 'new' },
      { ...failure, verdict: 'known_issue' },
    ];
    const findings = judge({ failures, fixes: [], totals: { builds: {}, tests: {}, verdicts: {} } });
    const checkout = {
      id: 'o:c',
      origin: 'o',
      tree_name: text,
      git_commit_name: text,
      git_commit_message: text,
      message_id: `a b${text}`,
    };
    const job = {
      id: 1,
      whiteboard: text,
      status: 'Completed',
      owner: { name: text },
      cc: [],
      reasons: [text],
    };
    for (const letter of [
      checkoutLetter(checkout, findings, pages),
      jobLetter(job, checkout, findings, pages),
    ]) {
      const recipients = [
        recipient('owner@example.org', 'to', ''),
        recipient(`x@example.org\r\nBcc: y@example.org${text}`, 'cc', ''),
      ];
      const raw = toMime(
        {
          references: [],
          ...letter,
          recipients,
          messageId: '<1@example.org>',
          createdAt: '2026-01-02T03:04:05Z',
        },
        from,
      );
      const mail = await simpleParser(raw);
      expect(mail.headerLines.map(({ key }) => key).join(' ')).toBe(
        'from to subject date message-id auto-submitted mime-version content-type content-transfer-encoding',
      );
      expect([mail.to.text, mail.subject, mail.text]).toEqual([
        'owner@example.org',
        letter.subject,
        letter.text,
      ]);
      expect(mail.headers.get('content-transfer-encoding')).toMatch(/^[78]bit$/);
      expect(letter.text.split('\n').filter((line) => [...line].length > 78 || /\p{Cc}/u.test(line))).toEqual(
        [],
      );
    }
  });
  await fc.assert(property, { seed: 6, numRuns: 60 });
});

test('text is filled to 78 columns, and only a link is left whole', () => {
  const url = `https://example.org/${'a'.repeat(70)}`;
  expect(wrap(`${'word '.repeat(16)}${url}`, '* ')).toEqual([
    `* ${'word '.repeat(15).trim()}`,
    '  word',
    `  ${url}`,
  ]);
  expect(field('Log', url)).toEqual(['Log:', `  ${url}`]);
  expect(quote([`\u001b[31m  ${'a'.repeat(80)}`], '')).toEqual([`|   ${'a'.repeat(74)}`, '+ aaaaaa']);
  expect(wrap(`https://example.org/${'a'.repeat(1000)}`).every((line) => line.length <= 78)).toBe(true);
});

test('an address is one mailbox, and a Message-ID one id', () => {
  expect(parseMailbox('Zoë <a+b@example.org>')).toEqual({ name: 'Zoë', address: 'a+b@example.org' });
  expect(
    ['a@example.org, b@example.org', 'a@example.org b@example.org', 'nobody', 'a@example.org\nx'].map(
      parseMailbox,
    ),
  ).toEqual(Array(4).fill(undefined));
  expect(['a@b', '<a@b>', '<a@b> <c@d>', 'a@b\r\nBcc: c'].map(parseMessageId)).toEqual([
    '<a@b>',
    '<a@b>',
    undefined,
    undefined,
  ]);
});

const parcel = (...to: string[]) => ({
  id: 'one',
  from: from.address,
  to,
  mime: 'Subject: s\r\n\r\n.\r\nzoë\r\n',
});

test('a repeat replaces the file', async () => {
  const transport = folderTransport(join(folder, 'mail'));
  await Promise.all([transport(parcel('a@example.org')), transport(parcel('a@example.org'))]);
  expect(readdirSync(join(folder, 'mail'))).toEqual(['one.eml']);
});

describe('SMTP', () => {
  const withSink = async (options: SmtpOptions, use: (sink: SmtpSink) => Promise<void>) => {
    const sink = await startSmtp(options);
    await use(sink).finally(sink.close);
  };
  const states = (receipts) => [...receipts.values()].map(({ state }) => state);

  test('tells a 4xx from a 5xx for each address, also when none is taken', () =>
    withSink({}, async (sink) => {
      const send = await smtpTransport(sink.url);
      sink.refuse('later@example.org', 451, 451);
      sink.refuse('never@example.org', 550, 550);
      expect(states(await send(parcel('later@Example.org', 'never@example.org')))).toEqual([
        'queued',
        'refused',
      ]);
      const receipts = await send(parcel('later@example.org', 'never@example.org', 'fine@example.org'));
      expect(states(receipts)).toEqual(['queued', 'refused', 'sent']);
      expect(receipts.get('never@example.org').reply).toBe('550 Not this address');
      expect(sink.mails).toMatchObject([{ envelope: ['fine@example.org'], text: '.\nzoë\n' }]);
    }));

  test('uses STARTTLS and logs in; a wrong password or certificate loses no mail', () => {
    const certify = (name: string) => {
      const [key, cert] = [join(folder, `${name}.key`), join(folder, `${name}.pem`)];
      const request =
        'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
      execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'ignore' });
      return { key: readFileSync(key), cert: readFileSync(cert) };
    };
    const tls = certify('server');
    return withSink({ tls, login: { user: 'ci', password: 'p@ss/word' } }, async (sink) => {
      const attempt = async (url: string, ca: Buffer) =>
        states(await (await smtpTransport(url, ca))(parcel('a@example.org')));
      expect(await attempt(sink.url.replace('word', 'wrong'), tls.cert)).toEqual(['queued']);
      expect(await attempt(sink.url, certify('stranger').cert)).toEqual(['queued']);
      expect(await attempt(sink.url, tls.cert)).toEqual(['sent']);
      expect(sink.mails).toMatchObject([{ secure: true }]);
    });
  });
});
