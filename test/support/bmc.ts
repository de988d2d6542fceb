// A management controller: OpenIPMI's simulator on loopback, whose power switch starts and ends a program.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from '../../deploy/local/ports.ts';
import type { Power } from '../../schemas/system-access.ts';
import { until } from './until.ts';

interface Bmc {
  power: Power;
  isOn: () => boolean;
  stop: () => Promise<void>;
}

interface Options {
  folder: string;
  password: string;
  /** A shell command that runs while the power is on. */
  machine: string;
  /** A TCP port with the machine's serial line, for serial-over-LAN. */
  serialPort?: number;
}

const chassisScript = (folder: string, machine: string): string => `#!/bin/sh
cd ${folder}
case "$*" in
'get power') [ -e pid ] && echo power:1 || echo power:0 ;;
'set power 1') [ -e pid ] || { setsid ${machine} </dev/null >machine.log 2>&1 & echo $! >pid; } ;;
'set power 0') [ ! -e pid ] || { kill -9 "$(cat pid)"; rm pid; } ;;
esac
`;

export async function startBmc({ folder, password, machine, serialPort }: Options): Promise<Bmc> {
  const [port, chassis] = [await freePort(), join(folder, 'chassis')];
  mkdirSync(folder, { recursive: true });
  writeFileSync(chassis, chassisScript(folder, machine), { mode: 0o755 });
  writeFileSync(
    join(folder, 'commands'),
    'mc_setbmc 0x20\nmc_add 0x20 0 no-device-sdrs 0x23 9 8 0x9f 0x1291 0xf02\nmc_enable 0x20\n',
  );
  const config = `name "bmc"
set_working_mc 0x20
startlan 1
  addr 127.0.0.1 ${port}
  priv_limit admin
  allowed_auths_admin md5
  guid 00112233445566778899aabbccddeeff
endlan
chassis_control "${chassis}"
${serialPort ? `sol "tcp:127.0.0.1:${serialPort}" 115200` : ''}
user 2 true "admin" "${password}" admin 10 md5
`;
  writeFileSync(join(folder, 'lan.conf'), config);
  const simulator = spawn('ipmi_sim', ['-c', 'lan.conf', '-f', 'commands', '-s', '.', '-n'], {
    cwd: folder,
    stdio: 'ignore',
  });
  const ended = once(simulator, 'exit');
  const ask = `-I lanplus -C 3 -H 127.0.0.1 -p ${port} -U admin -P ${password} chassis power status`.split(
    ' ',
  );
  await Promise.race([until('ipmi_sim', () => promisify(execFile)('ipmitool', ask)), ended]);
  return {
    power: {
      type: 'ipmi',
      address: `127.0.0.1:${port}`,
      user: 'admin',
      password,
      cipher: 3,
      quietSeconds: 0,
    },
    isOn: () => existsSync(join(folder, 'pid')),
    stop: async () => {
      simulator.kill('SIGKILL');
      await Promise.all([ended, promisify(execFile)(chassis, ['set', 'power', '0'])]);
    },
  };
}
