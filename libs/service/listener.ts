import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { endsWithin } from '../async/index.ts';
import { MESSAGE_CLASSES } from '../http/prototypes.ts';

/** Longer than any client keeps an idle connection, so that none is closed under a request. */
const KEEP_ALIVE_MS = 75_000;
/** Uploads may be long, so a request is limited by silence, not by its length. */
const SILENCE_MS = 5 * 60_000;
const BACKLOG = 4096;

const starting: RequestListener = (_request, response) => {
  response.writeHead(503, { 'content-type': 'application/problem+json', 'retry-after': '1' });
  response.end(
    JSON.stringify({ title: 'Service Unavailable', status: 503, detail: 'The service is starting.' }),
  );
};

const listening = new Map<string, Listener>();

/** A port that is bound before its service starts, so that every service's address is known to the others. */
export class Listener {
  handler = starting;
  #url = '';
  readonly #server: Server = createServer(
    { ...MESSAGE_CLASSES, keepAliveTimeout: KEEP_ALIVE_MS, requestTimeout: 0, headersTimeout: 60_000 },
    (request, response) => this.handler(request, response),
  ).setTimeout(SILENCE_MS);

  static async open(host: string, port: number): Promise<Listener> {
    const listener = new Listener();
    await once(listener.#server.listen({ host, port, backlog: BACKLOG }), 'listening');
    listener.#url = `http://${host}:${listener.port}`;
    listening.set(listener.#url, listener);
    return listener;
  }

  /** The listener of this very process that has the base URL, if there is one. */
  static at(url: string): Listener | undefined {
    return listening.get(url);
  }

  get port(): number {
    return (this.#server.address() as AddressInfo).port;
  }

  /** Lets requests in progress finish, for a while. */
  async close(graceMs: number): Promise<void> {
    listening.delete(this.#url);
    const closed = new Promise((resolve) => this.#server.close(resolve));
    const reaper = setInterval(() => this.#server.closeIdleConnections(), 20);
    await endsWithin(graceMs, closed);
    clearInterval(reaper);
    this.#server.closeAllConnections();
  }
}
