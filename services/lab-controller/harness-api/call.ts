import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Lab } from '../lab.ts';
import type { Run } from '../recipes/run.ts';

/** A request of the harness API, from a caller who may make it. */
export interface Call {
  lab: Lab;
  /** As it was when the request came. */
  run: Run;
  id: number;
  /** The recipe's path as the caller names it, with the final slash. */
  base: string;
  /** The named groups of the route's pattern. */
  parts: Record<string, string | undefined>;
  /** The recipe's machine is calling, not an admin. */
  fromMachine: boolean;
  request: IncomingMessage;
  response: ServerResponse;
}

/** A handler that has sent no answer gives 204. HEAD is answered like GET. */
export type Route = [
  method: 'GET' | 'POST' | 'PUT' | 'PATCH',
  pattern: RegExp,
  handle: (call: Call) => unknown,
];

/** Sends exactly this type and a length: restraintd waits for a minute if a charset is added or the length is missing. */
export function send(response: ServerResponse, type: string, body: string | Buffer, status = 200): void {
  response.writeHead(status, { 'content-type': type, 'content-length': Buffer.byteLength(body) }).end(body);
}

export function sendJson(response: ServerResponse, value: unknown): void {
  send(response, 'application/json', JSON.stringify(value));
}
