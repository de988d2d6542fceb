import { join } from 'node:path';
import { InputError } from '../../../libs/errors/index.ts';
import type { Assignment } from './machine.ts';

export const kickstartFile = (folder: string): string => join(folder, 'kickstart');

export function prepareInstaller(
  { plan }: Assignment,
  _files: { kernel: string; initrd: string },
  _options = '',
): Promise<{ kernelOptions: string }> {
  return Promise.reject(new InputError(`This lab cannot install a distro on ${plan.system.fqdn}`));
}
