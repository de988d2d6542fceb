import { SERVICE_NAMES } from './services.ts';
import { type Static, Time, Type, Word } from './types.ts';

export const DeadLetter = Type.Object({
  id: Type.String(),
  queue: Type.String({ description: 'The queue whose consumer failed.' }),
  key: Type.String(),
  messageId: Type.Optional(Type.String()),
  failures: Type.Integer(),
  failedAt: Type.Optional(Time),
  error: Type.String(),
  body: Type.String({ description: 'The first 4 KiB.' }),
});
export type DeadLetter = Static<typeof DeadLetter>;

export const QueueState = Type.Object({
  name: Type.String(),
  messages: Type.Integer(),
  consumers: Type.Integer(),
});
export type QueueState = Static<typeof QueueState>;

export const Readiness = Type.Object({
  service: Word(SERVICE_NAMES),
  ready: Type.Boolean(),
  troubles: Type.Array(Type.String(), { description: 'Why it is not ready.' }),
  queues: Type.Array(Type.String(), { description: 'The queues that it consumes.' }),
  outbox: Type.Integer({ description: 'Events that this copy has written and not yet published.' }),
});
export type Readiness = Static<typeof Readiness>;
