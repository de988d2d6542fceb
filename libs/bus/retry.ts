import type { Message, Options } from 'amqplib';
import { InputError, isUnavailable, messageOf } from '../errors/index.ts';
import { withoutPasswords } from '../logging/index.ts';
import type { Delivery, Headers } from './message.ts';

// What a message remembers of its failures. Its routing key is among them, because a retry travels under another.
export const FAILURE = {
  key: 'x-retort-key',
  queue: 'x-retort-queue',
  failures: 'x-retort-failures',
  error: 'x-retort-error',
  time: 'x-retort-failed-at',
} as const;

const ERROR_LENGTH = 2000;
const BOOKKEEPING =
  /^x-(retort-(key|queue|failures|error|failed-at)|death|(first|last)-death-.*|delivery-count)$/;

export interface NextStep {
  failures: number;
  /** The index of the delay to wait for; none means that the message is a dead letter. */
  delay: number | undefined;
}

export function afterFailure(error: unknown, failures: number, delays: number): NextStep {
  // An outage says nothing about the message, however long it lasts.
  if (isUnavailable(error)) return { failures, delay: 0 };
  const hopeless = error instanceof InputError || failures >= delays;
  return { failures: failures + 1, delay: hopeless ? undefined : failures };
}

export function headerText(message: Message, name: string): string | undefined {
  const value: unknown = message.properties.headers?.[name];
  return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
}

export function deliveryOf(message: Message): Delivery {
  const { headers = {}, messageId, correlationId } = message.properties as Partial<Delivery>;
  const { exchange, routingKey } = message.fields;
  // A first delivery is what its routing key says, because that is what the broker's permissions check.
  const wasResent = exchange === '' || exchange.endsWith('.dead');
  return {
    key: (wasResent ? headerText(message, FAILURE.key) : undefined) ?? routingKey,
    content: message.content,
    headers: Object.fromEntries(Object.entries(headers).filter(([name]) => !BOOKKEEPING.test(name))),
    messageId,
    correlationId,
  };
}

/** The properties with which a delivery is sent on. */
export function resent(
  { key, headers, messageId, correlationId }: Delivery,
  extra: Headers = {},
): Options.Publish {
  return {
    persistent: true,
    contentType: 'application/json',
    messageId,
    correlationId,
    headers: { ...headers, ...extra, [FAILURE.key]: key },
  };
}

export function failureHeaders(queue: string, failures: number, error: unknown): Headers {
  return {
    [FAILURE.queue]: queue,
    [FAILURE.failures]: failures,
    [FAILURE.error]: withoutPasswords(messageOf(error)).slice(0, ERROR_LENGTH),
    [FAILURE.time]: new Date().toISOString(),
  };
}
