import { expect, test } from '@jest/globals';
import { mongo } from 'mongoose';
import { isUnavailable } from './index.ts';

test.each([
  [new mongo.MongoServerError({ message: 'not primary', code: 10107 }), true],
  [new mongo.MongoNetworkError('closed'), true],
  [new mongo.MongoBulkWriteError(new mongo.MongoNetworkError('closed'), {}), true],
  [Object.assign(new Error('no space'), { code: 'ENOSPC' }), true],
  [new mongo.MongoServerError({ message: 'duplicate key', code: 11000 }), false],
  [Object.assign(new Error('an exit code'), { code: 91 }), false],
  [null, false],
])('%s is an outage: %s', (error, outage) => expect(isUnavailable(error)).toBe(outage));
