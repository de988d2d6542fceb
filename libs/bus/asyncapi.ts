import { EVENTS } from '../../schemas/events/index.ts';
import { Time, type TSchema, Type } from '../../schemas/types.ts';

function messageOf(key: string, description: string, object: TSchema): object {
  const [, objectType = '', status = ''] = key.split('.');
  const payload = Type.Object({
    timestamp: Time,
    object_type: Type.Literal(objectType),
    status: Type.Literal(status),
    id: Type.String(),
    object,
  });
  return { name: key, summary: description, contentType: 'application/json', payload };
}

/** Every event, as AsyncAPI 3.0. */
export function asyncApiDocument(exchange: string): object {
  const events = Object.entries<{ description: string; object: TSchema }>(EVENTS);
  const bindings = { amqp: { is: 'routingKey', exchange: { name: exchange, type: 'topic', durable: true } } };
  return {
    asyncapi: '3.0.0',
    info: { title: 'Retort events', version: '1' },
    channels: Object.fromEntries(
      events.map(([key, { description, object }]) => [
        key,
        { address: key, description, bindings, messages: { event: messageOf(key, description, object) } },
      ]),
    ),
    operations: Object.fromEntries(
      events.map(([key]) => [key, { action: 'send', channel: { $ref: `#/channels/${key}` } }]),
    ),
  };
}
