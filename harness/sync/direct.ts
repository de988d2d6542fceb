// restraint's own way, from host to host: the asker sends a state and a NUL, and gets them back once it is set.
import { connect, createServer, type Server } from 'node:net';

const ANSWER_WAIT_MS = 1000;
const MAX_QUESTION_BYTES = 1024;
const LOOK_EVERY_MS = 200;

export const SYNC_PORT = 6776;

export function serveStates(port: number, has: (state: string) => boolean): Server {
  const server = createServer((socket) => {
    let question = '';
    const answer = (): void => {
      const [state = '', rest] = question.split('\0');
      if (rest !== undefined && has(state) && socket.writable) socket.end(`${state}\0`);
    };
    const timer = setInterval(answer, LOOK_EVERY_MS);
    socket.on('close', () => clearInterval(timer)).on('error', () => socket.destroy());
    socket.on('data', (data) => {
      question += data.toString();
      if (question.length > MAX_QUESTION_BYTES) socket.destroy();
      else answer();
    });
  });
  server.on('error', (error) => console.error(`harness: cannot serve sync states: ${error.message}`));
  return server.listen(port);
}

export function askState(host: string, port: number, state: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ host, port, signal: AbortSignal.timeout(ANSWER_WAIT_MS) });
    socket.on('error', () => resolve(false)).on('close', () => resolve(false));
    socket.on('data', (data) => {
      if (!data.toString().split('\0').includes(state)) return;
      resolve(true);
      socket.destroy();
    });
    socket.write(`${state}\0`);
  });
}
