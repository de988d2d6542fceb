import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

// Below Linux's ephemeral range, so that no outgoing connection takes a port while its server is still starting.
const RANGE = [20_000, 32_000] as const;
const given = new Set<number>();

async function isFree(port: number): Promise<boolean> {
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch {
    return false;
  }
  await once(server.close(), 'close');
  return true;
}

/** A free loopback port: the preferred one if it can be had. */
export async function freePort(preferred?: number): Promise<number> {
  let port = preferred;
  while (port === undefined || (port !== preferred && given.has(port)) || !(await isFree(port)))
    port = randomInt(...RANGE);
  given.add(port);
  return port;
}

export async function knock(port: number): Promise<void> {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect');
  socket.destroy();
}
