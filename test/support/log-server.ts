import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';

type Answer = string | Buffer | ((response: ServerResponse) => unknown) | undefined;

interface LogServer {
  host: string;
  requests: string[];
  /** Returns the URL. Without an answer it is a 404. */
  serve: (path: string, answer: Answer) => string;
  count: (path: string) => number;
  stop: () => void;
}

/** Serves logs by path on loopback, and notes every request. */
export async function startLogServer(): Promise<LogServer> {
  const answers = new Map<string, Answer>();
  const requests: string[] = [];
  const server = createServer(({ url = '' }, response) => {
    requests.push(url);
    const answer = answers.get(url);
    if (typeof answer === 'function') answer(response);
    else response.writeHead(answer === undefined ? 404 : 200).end(answer);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
  return {
    host,
    requests,
    serve(path, answer) {
      answers.set(path, answer);
      return `http://${host}${path}`;
    },
    count: (path) => requests.filter((each) => each === path).length,
    stop: () => server.close().closeAllConnections(),
  };
}
