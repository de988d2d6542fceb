import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readCall, writeResult } from './xmlrpc.ts';

const call = (params) => Buffer.from(`<methodCall><methodName>m</methodName>${params}</methodCall>`);
const param = (value) => call(`<params><param><value>${value}</value></param></params>`);

test('every value that is written is read back', () => {
  const text = fc.string({ unit: fc.constantFrom('a', ' ', '\n', '\r', '<', '&', ']]>', 'é', '😀') });
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.oneof(text, fc.boolean(), fc.maxSafeInteger(), fc.constantFrom(1.5, undefined)),
      fc.array(tie('value')),
      fc.dictionary(text, tie('value')),
    ),
  }));
  fc.assert(
    fc.property(value, (sent) => {
      expect(readCall(call(/<params>[^]*<\/params>/.exec(writeResult(sent))[0])).params).toEqual([sent]);
    }),
    { seed: 1 },
  );
});

test('a value without a type is text, base64 may be wrapped, and a large number is no <int>', () => {
  expect(readCall(param(' plain ')).params).toEqual([' plain ']);
  expect(readCall(param('<base64>aGVs\nbG8=</base64>')).params[0].toString()).toBe('hello');
  expect(writeResult(2 ** 33)).toContain('<i8>8589934592</i8>');
});

test.each([
  [Buffer.from('<job/>'), 'no XML-RPC call'],
  [param('<int>seven</int>'), 'holds no number'],
  [param('<float>1</float>'), 'no type <float>'],
  [call('<params><param/></params>'), '<value> is missing'],
])('a malformed call is refused: %s', (bytes, message) => {
  expect(() => readCall(bytes)).toThrow(message);
});
