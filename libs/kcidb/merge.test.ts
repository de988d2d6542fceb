import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { merge } from './merge.ts';

const some = (fields) => fc.record(fields, { requiredKeys: [], noNullPrototype: true });
const word = fc.constantFrom('a', 'b', 'c');
const sent = some({
  comment: word,
  misc: some({ x: word, y: word }),
  environment: some({ comment: word, compatible: fc.array(word, { maxLength: 2 }) }),
});

test('any order and any repeats give what the order of the stamps gives', () => {
  const history = fc.array(sent, { minLength: 1, maxLength: 6 }).chain((objects) => {
    const twice = [...objects.entries(), ...objects.entries()];
    return fc.tuple(fc.constant(objects), fc.shuffledSubarray(twice, { minLength: twice.length }));
  });
  const property = fc.property(history, ([objects, [[stamp, object], ...arrivals]]) => {
    const inOrder = objects.reduce((all, next) => ({
      ...all,
      ...next,
      ...(next.environment && { environment: { ...all.environment, ...next.environment } }),
    }));
    const merged = arrivals.reduce((stored, [at, next]) => merge(stored, next, at), { object, stamp });
    expect(merged.object).toEqual(inOrder);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('equal values are no change, in whatever order their keys come', () => {
  const object = { misc: { a: 1, b: [0] }, environment: {} };
  expect(merge({ object, stamp: 1 }, { environment: {}, misc: { b: [-0], a: 1 } }, 2).object).toBe(object);
});
