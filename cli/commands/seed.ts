import type { Command } from 'commander';
import { InputError } from '../../libs/errors/index.ts';
import { addInstanceFlags, connect } from '../instance.ts';
import { DOCUMENTS_PER_CHECKOUT, madeUpDocuments } from '../kcidb/made-up.ts';
import { progressBar } from '../kcidb/progress-bar.ts';
import { sendDocument, untilStored } from '../kcidb/send.ts';

const MOST = 100_000;

function wholeNumber(flag: string, text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MOST) return Number(text);
  throw new InputError(`${flag} must be a whole number from 1 to ${MOST}, but is "${text}"`);
}

export function define(command: Command): void {
  command
    .option('--checkouts <n>', 'checkouts of each of three trees, one a day up to today', '14')
    .option('--tests <n>', 'tests of each of the four builds of a checkout', '100')
    .option('--seed <text>', 'another text gives other commits, ids and chance failures', '1')
    .action(async (options: { checkouts: string; tests: string; seed: string }) => {
      const checkouts = wholeNumber('--checkouts', options.checkouts);
      const plan = { checkouts, tests: wholeNumber('--tests', options.tests), seed: options.seed };
      const api = connect();
      const bar = progressBar(checkouts * DOCUMENTS_PER_CHECKOUT);
      let tests = 0;
      for (const document of madeUpDocuments(plan, Date.now())) {
        const waiting = (reason: string): void => console.error(`retort: waiting: ${reason}`);
        await untilStored(api, await sendDocument(api, () => JSON.stringify(document), waiting));
        tests += document.tests?.length ?? 0;
        bar.step(`${tests} tests`);
      }
      bar.clear();
      console.log(`Stored ${tests} made-up tests under the origin "seed". See ${api.url}/`);
    });
  addInstanceFlags(command);
}
