import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A TCP relay in front of a server of the test's, so that the test can take the server away. */
export interface Relay {
  /** The server's URL, with the relay's port. */
  url: string;
  /** Cuts the open connections. */
  cut: () => void;
  /** Cuts them, and every new one until `accept`. */
  refuse: () => void;
  accept: () => void;
  stop: () => Promise<void>;
}

export async function startRelay(serverUrl: string): Promise<Relay> {
  const url = new URL(serverUrl);
  const target = { host: url.hostname, port: Number(url.port), noDelay: true };
  const sockets = new Set<Socket>();
  let refusing = false;
  const server = createServer({ noDelay: true }, (near) => {
    if (refusing) return void near.destroy();
    const far = connect(target);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      sockets.add(from);
      from.on('error', () => undefined).pipe(to);
      from.on('close', () => sockets.delete(from) && to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url.port = String((server.address() as AddressInfo).port);
  // MongoDB's driver would learn the member's own address from the replica set, and go around us.
  if (url.protocol === 'mongodb:') url.searchParams.set('directConnection', 'true');

  const cut = (): void => sockets.forEach((socket) => socket.destroy());
  const refuse = (): void => {
    refusing = true;
    cut();
  };
  const stop = async (): Promise<void> => {
    refuse();
    await once(server.close(), 'close');
  };
  return { url: url.href, cut, refuse, accept: () => (refusing = false), stop };
}
