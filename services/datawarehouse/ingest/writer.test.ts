import { expect, test } from '@jest/globals';
import { Unavailable } from '../../../libs/errors/index.ts';
import { kcidb } from '../../../test/support/kcidb.ts';
import { Writer } from './writer.ts';

async function writeAll(count, bytes, faultOf) {
  const commits = [];
  const writer = new Writer(async (pieces) => {
    const stamps = pieces.map(({ stamp }) => stamp);
    const fault = faultOf?.(stamps);
    if (fault) throw fault;
    commits.push(stamps);
  });
  const writes = Array.from({ length: count }, (_, stamp) =>
    writer.write({ document: kcidb({}), stamp, bytes }),
  );
  const refused = (await Promise.allSettled(writes)).flatMap(({ status }, stamp) =>
    status === 'rejected' ? [stamp] : [],
  );
  return { commits, refused, bytes: writer.bytes };
}

test('pieces that wait share a transaction, up to its size', async () => {
  expect(await writeAll(5, 1024 * 1024)).toEqual({ commits: [[0, 1, 2, 3], [4]], refused: [], bytes: 0 });
});

test('a bad piece fails alone', async () => {
  const outcome = await writeAll(4, 1, (stamps) => stamps.includes(2) && new Error('bad'));
  expect(outcome).toEqual({ commits: [[0, 1], [3]], refused: [2], bytes: 0 });
});

test('an outage is not looked for among the pieces', async () => {
  const outcome = await writeAll(4, 1, (stamps) => stamps.length === 4 && new Unavailable('away'));
  expect(outcome.refused).toEqual([0, 1, 2, 3]);
});
