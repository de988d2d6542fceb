import { createHash } from 'node:crypto';
import type { ConfirmChannel, GetMessage } from 'amqplib';
import type { DeadLetter } from '../../schemas/operations.ts';
import { deliveryOf, FAILURE, headerText, resent } from './retry.ts';
import type { Topology } from './topology.ts';

const BODY_SHOWN = 4096;

function describe(message: GetMessage, topology: Topology): DeadLetter {
  const { key, messageId, content } = deliveryOf(message);
  // The broker itself sends a message here when it has been delivered too often.
  const byBroker = headerText(message, 'x-first-death-queue')?.slice(topology.fullName('').length);
  const queue = headerText(message, FAILURE.queue) ?? byBroker ?? '';
  return {
    id: createHash('sha256')
      .update(`${queue} ${messageId ?? ''}`)
      .update(content)
      .digest('hex')
      .slice(0, 12),
    queue,
    key,
    messageId,
    failures: Number(headerText(message, FAILURE.failures) ?? 0),
    failedAt: headerText(message, FAILURE.time),
    error: headerText(message, FAILURE.error) ?? 'Its consumers kept dying before they could answer.',
    body: content.toString('utf8', 0, BODY_SHOWN),
  };
}

/** AMQP cannot peek, so this takes each message; closing the channel puts back those not acknowledged. */
async function* browse(
  channel: ConfirmChannel,
  topology: Topology,
): AsyncGenerator<[GetMessage, DeadLetter]> {
  let left = Infinity;
  while (left-- > 0) {
    const message = await channel.get(topology.dead);
    if (!message) return;
    // A replayed message may fail and come back while we are still at work.
    left = Math.min(left, message.fields.messageCount);
    yield [message, describe(message, topology)];
  }
}

export async function listDeadLetters(
  channel: ConfirmChannel,
  topology: Topology,
  limit: number,
): Promise<DeadLetter[]> {
  const letters: DeadLetter[] = [];
  for await (const [, letter] of browse(channel, topology)) {
    if (letters.push(letter) >= limit) break;
  }
  return letters;
}

/** Returns the chosen letters to their own queues with all their tries, or drops them. Says how many. */
export async function settleDeadLetters(
  channel: ConfirmChannel,
  topology: Topology,
  action: 'replay' | 'drop',
  chosen: (letter: DeadLetter) => boolean,
): Promise<number> {
  let settled = 0;
  let returned = 0;
  channel.on('return', () => returned++);
  for await (const [message, letter] of browse(channel, topology)) {
    if (!chosen(letter)) continue;
    if (action === 'replay') {
      const before = returned;
      channel.sendToQueue(topology.fullName(letter.queue), message.content, {
        ...resent(deliveryOf(message)),
        mandatory: true,
      });
      await channel.waitForConfirms();
      // Its queue is gone, so it stays a dead letter.
      if (returned > before) continue;
    }
    channel.ack(message);
    settled++;
  }
  return settled;
}
