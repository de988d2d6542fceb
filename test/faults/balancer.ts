import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export interface Balancer {
  url: string;
  stop: () => void;
}

/** Spreads connections over a service's copies and passes over a dead one, as a Kubernetes Service does. */
export async function startBalancer(ports: readonly number[]): Promise<Balancer> {
  let turn = 0;
  const sockets = new Set<Socket>();
  const forward = async (near: Socket): Promise<void> => {
    sockets.add(near.on('error', () => undefined).on('close', () => sockets.delete(near)));
    const first = turn++;
    for (const offset of ports.keys()) {
      const far = connect({
        host: '127.0.0.1',
        port: ports[(first + offset) % ports.length] ?? 0,
        noDelay: true,
      });
      if (!(await once(far, 'connect').catch(() => undefined))) continue;
      far.on('error', () => undefined).on('close', () => near.destroySoon());
      near.on('close', () => far.destroy());
      near.pipe(far).pipe(near);
      return;
    }
    near.destroy();
  };
  const server = createServer({ noDelay: true }, (near) => void forward(near));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = (): void => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, stop };
}
