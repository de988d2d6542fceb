// The lab controller: provisions systems, serves the harness API, and watches consoles and watchdogs.
import { messageOf } from '../../libs/errors/index.ts';
import type { Service } from '../../libs/service/index.ts';
import { consume } from './consumers.ts';
import { serveHarnessApi } from './harness-api/index.ts';
import { hostedSystems } from './hosted-systems.ts';
import { Lab } from './lab.ts';
import { LEASE } from './ledger.ts';
import { useSandbox } from './machines/hosted.ts';
import { serveTftp } from './netboot/tftp.ts';
import { addRoutes } from './routes.ts';
import { openModels } from './store.ts';

/** After a SIGKILL, the next lab controller takes over within this time. */
const LEASE_MS = 4000;
const RENEW_MS = 1000;

async function announce({ context: { settings, store, log } }: Lab): Promise<void> {
  const systems = hostedSystems(settings);
  if (systems.length > 0) {
    // The systems are offered all the same: a job that fails with this reason says more than one that finds none.
    await useSandbox(settings.unsandboxed).then(
      (sandboxed) =>
        sandboxed || log.warn('No sandbox can be made, so tasks run with all the rights of Retort'),
      (error: unknown) => log.error(`No task can run on this host: ${messageOf(error)}`),
    );
  }
  const { labName: name, labUrl: url } = settings;
  await store.emit('lab.controller.started', name, { name, url, at: new Date().toISOString(), systems });
}

async function standDown(lab: Lab): Promise<void> {
  await Promise.all([lab.commands.end(), lab.keepers.end()]);
  lab.ledger.close();
}

/** One copy at a time drives the lab's machines. Another, as in a rolling update, waits for the lease. */
function leaseHolder(lab: Lab): () => Promise<void> {
  let held: number | undefined;
  return async () => {
    const epoch = await lab.context.store.leases.take(LEASE, LEASE_MS);
    if (epoch === held) return;
    // Even if the lease is ours again, another copy has had it, and the runs in memory may be behind.
    held = undefined;
    lab.ledger.close();
    await standDown(lab);
    if (epoch === undefined) return;
    await announce(lab);
    await lab.commands.begin();
    await lab.ledger.open();
    lab.keepers.begin();
    held = epoch;
  };
}

export const service: Service = {
  name: 'lab-controller',
  async start(context) {
    const { settings, store, log } = context;
    const lab = new Lab(context, await openModels(store));
    serveHarnessApi(lab);
    addRoutes(lab);
    consume(lab);
    await lab.netboot.writeDefaults();
    if (settings.tftpPort)
      context.onStop(
        await serveTftp(lab.netboot.root, { host: settings.host, port: settings.tftpPort }, log),
      );

    context.every('lease', RENEW_MS, leaseHolder(lab));
    context.onStop(async () => {
      await standDown(lab);
      await store.leases.release(LEASE);
    });
  },
};
