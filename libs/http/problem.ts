import { STATUS_CODES } from 'node:http';
import type { Response } from 'express';
import { InputError, isDiskFull, isUnavailable, messageOf, Problem, Unavailable } from '../errors/index.ts';
import { currentCorrelation } from '../logging/correlation.ts';
import { type Logger, withoutPasswords } from '../logging/index.ts';

const OUTAGE_RETRY_SECONDS = 5;

/** What the caller is told about an error. A fault of ours is logged, and only its id is given out. */
export function asProblem(error: unknown, log: Logger): Problem {
  if (error instanceof Problem) return error;
  if (error instanceof InputError) return new Problem(400, error.message, { faults: error.faults });
  if (isDiskFull(error)) {
    log.error({ err: error }, 'The disk is full');
    return new Problem(507, "The server's disk is full; nothing was stored.", { retryAfterSeconds: 60 });
  }
  if (isUnavailable(error)) {
    // Whatever is not our own wording comes from the database's driver.
    const detail =
      error instanceof Unavailable ? error.message : `MongoDB is not available: ${messageOf(error)}`;
    return new Problem(503, withoutPasswords(detail), { retryAfterSeconds: OUTAGE_RETRY_SECONDS });
  }
  // Express and its body readers mark the caller's faults with a status.
  const status = Number((error as { status?: unknown } | null)?.status);
  if (status >= 400 && status < 500) return new Problem(status, messageOf(error));
  log.error({ err: error }, 'A request failed');
  return new Problem(
    500,
    `Something went wrong on our side; the log has it under ${currentCorrelation() ?? 'this time'}.`,
  );
}

/** Answers with an RFC 9457 problem document. */
export function sendProblem({ status, message, extra }: Problem, response: Response): void {
  const [first] = extra.faults ?? [];
  response
    .status(status)
    .type('application/problem+json')
    .json({
      type: 'about:blank',
      title: STATUS_CODES[status],
      status,
      detail: message,
      line: first?.line,
      pointer: first?.pointer,
      errors: extra.faults?.map(({ message: detail, ...place }) => ({ detail, ...place })),
    });
}
