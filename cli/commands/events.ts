import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { endsWithin } from '../../libs/async/index.ts';
import { follow } from '../../libs/bus/follow.ts';
import type { Delivery } from '../../libs/bus/index.ts';
import { Unavailable } from '../../libs/errors/index.ts';
import { addInstanceFlags, instanceSettings } from '../instance.ts';
import { printable } from '../output.ts';
import { aborted, stopSignal } from '../signals.ts';

const CONNECT_MS = 10_000;

function bodyOf({ content }: Delivery): unknown {
  try {
    return JSON.parse(content.toString());
  } catch {
    return content.toString();
  }
}

function summaryOf(delivery: Delivery): string {
  const { id, object } = (bodyOf(delivery) ?? {}) as {
    id?: unknown;
    object?: { status?: unknown; result?: unknown } | null;
  };
  const words = [id, object?.status, object?.result].filter((word) => typeof word === 'string');
  return printable([new Date().toISOString().slice(11, 23), delivery.key, ...words].join('  '));
}

export function define(command: Command): void {
  command
    .argument('[key...]', 'routing keys, in which * is one word and # is any number', ['#'])
    .option('--json', 'print each message as a line of JSON: {topic, headers, body}')
    .action(async (keys: string[], { json }: { json?: boolean }) => {
      const { amqpUrl: url, amqpCaFile, namespace, dataDir } = instanceSettings();
      if (url === undefined)
        throw new Unavailable(`Retort is not running on ${dataDir}. Start it, or set RETORT_AMQP_URL.`);
      const signal = stopSignal();
      const ca = amqpCaFile === undefined ? undefined : readFileSync(amqpCaFile);
      const following = follow({ url, namespace, ca }, keys, (delivery) => {
        const { key: topic, headers } = delivery;
        console.log(json ? JSON.stringify({ topic, headers, body: bodyOf(delivery) }) : summaryOf(delivery));
      });
      try {
        if (!(await endsWithin(CONNECT_MS, following.ready))) throw new Unavailable(following.trouble());
        console.error(`Following ${keys.join(' ')}`);
        await aborted(signal);
      } finally {
        await following.stop();
      }
    });
  addInstanceFlags(command);
}
