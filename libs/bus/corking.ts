import { Socket } from 'node:net';
import type { Channel } from 'amqplib';

const corked = new WeakSet<Socket>();

/**
 * amqplib makes a system call for every message, and wakes the broker as often. This gathers the writes of one tick
 * into one, which delays none of them.
 */
export function gatherWrites(channel: Channel): void {
  const { stream: socket } = channel.connection as { stream?: unknown };
  if (!(socket instanceof Socket) || corked.has(socket)) return;
  corked.add(socket);
  const write = socket.write.bind(socket);
  socket.write = ((...parts: Parameters<typeof write>) => {
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    return write(...parts);
  }) as typeof write;
}
