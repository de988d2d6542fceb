// Reading a large log for findings takes seconds, which the front door does not have.
import { parentPort, workerData } from 'node:worker_threads';
import { findInLog } from '../../../../libs/kernel-log/index.ts';

parentPort?.postMessage(findInLog(new TextDecoder().decode(workerData as Uint8Array)));
