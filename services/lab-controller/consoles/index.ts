import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { messageOf } from '../../../libs/errors/index.ts';
import type { Power } from '../../../schemas/system-access.ts';
import type { AssignedSystem } from '../../../schemas/system.ts';
import type { Lab } from '../lab.ts';
import type { Console } from '../machines/machine.ts';
import { ipmitool } from '../power/ipmi.ts';
import { DIE_WITH_PARENT, runProgram } from '../program.ts';
import { FileConsole } from './file.ts';
import { type Connect, StreamConsole } from './stream.ts';

const CONNECT_MS = 15_000;
const KEEP_ALIVE_MS = 30_000;

export const tcp =
  (host: string, port: number): Connect =>
  async (signal) => {
    const socket = addAbortSignal(
      signal,
      connect({ host, port, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS, timeout: CONNECT_MS }),
    );
    socket.once('timeout', () => socket.destroy(new Error(`${host}:${port} does not answer`)));
    await once(socket, 'connect');
    return socket.setTimeout(0);
  };

export const serialOverLan =
  (powerSettings: () => Promise<Power | undefined>): Connect =>
  async (signal) => {
    const power = await powerSettings();
    if (!power) throw new Error('serial-over-LAN needs the power settings');
    // A controller allows one session, and one that died still counts.
    const deactivate = ipmitool(power, 'sol', 'deactivate');
    await runProgram(deactivate.argv, { env: deactivate.env, signal, timeoutMs: CONNECT_MS });
    // Without this keepalive, ipmitool never notices that someone else has taken the session.
    const { argv, env } = ipmitool(power, 'sol', 'activate', 'usesolkeepalive');
    // Its input stays open, because it leaves when that ends.
    const child = spawn('setpriv', [...DIE_WITH_PARENT, ...argv], {
      env,
      signal,
      killSignal: 'SIGKILL',
      stdio: ['pipe', 'pipe', 'ignore'],
    });
    child.on('error', () => undefined);
    await once(child, 'spawn');
    return child.stdout;
  };

export function consoleOf({ fqdn, console }: AssignedSystem, lab: Lab): Console | undefined {
  const warn = (error: unknown): void =>
    lab.context.log.warn({ system: fqdn, reason: messageOf(error) }, 'A console cannot be read');
  if (!console) return undefined;
  const { type, path, host, port } = console;
  if (type === 'ipmi')
    return new StreamConsole(
      serialOverLan(async () => (await lab.commands.access(fqdn)).power),
      warn,
    );
  if (type === 'tcp' && host && port) return new StreamConsole(tcp(host, port), warn);
  if (type === 'file' && path) return new FileConsole(path);
  warn(`a ${type} console needs ${type === 'tcp' ? 'a host and a port' : 'a path'}`);
  return undefined;
}
