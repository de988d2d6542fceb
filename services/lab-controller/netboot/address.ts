import { lookup } from 'node:dns/promises';
import { isIPv4 } from 'node:net';
import type { AssignedSystem } from '../../../schemas/system.ts';
import { SystemBroken } from '../machines/machine.ts';

/** The system's IPv4 address, after which boot loaders name its files. */
export async function addressOf({ fqdn, boot }: AssignedSystem): Promise<string> {
  const address =
    boot?.address ??
    (await lookup(fqdn, { family: 4 }).then(
      (found) => found.address,
      () => undefined,
    ));
  if (address === undefined) throw new Error(`${fqdn} has no IPv4 address in DNS, and no boot.address`);
  if (!isIPv4(address))
    throw new SystemBroken(`The boot.address of ${fqdn}, "${address}", is not an IPv4 address`);
  return address;
}
