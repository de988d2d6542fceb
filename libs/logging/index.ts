import { type DestinationStream, type Logger, pino, stdSerializers, stdTimeFunctions } from 'pino';
import { currentCorrelation } from './correlation.ts';

export type { Logger };

const SECRET_FIELDS = ['password', 'token', 'secret', 'authorization', 'cookie'];

/** Libraries quote URLs in their errors, passwords and all. */
export function withoutPasswords(text: string): string {
  return text.includes('://') ? text.replace(/(:\/\/[^\s/:@"]*:)[^\s/@"]+@/g, '$1***@') : text;
}

export function createLogger(level: string, destination?: DestinationStream): Logger {
  return pino(
    {
      level,
      base: {},
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: stdSerializers.err },
      redact: SECRET_FIELDS.flatMap((field) => [field, `*.${field}`]),
      mixin: () => ({ correlationId: currentCorrelation() }),
      hooks: { streamWrite: withoutPasswords },
    },
    destination,
  );
}
