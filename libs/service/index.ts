import type { Registry } from 'prom-client';
import type { ServiceName } from '../../schemas/services.ts';
import type { Tokens } from '../auth/index.ts';
import type { Bus } from '../bus/index.ts';
import type { Settings } from '../config/index.ts';
import type { ApiClient } from '../http/client.ts';
import type { Api } from '../http/index.ts';
import type { Outbound } from '../http/outbound.ts';
import type { Logger } from '../logging/index.ts';
import type { Store } from '../store/index.ts';
import type { Migration } from '../store/migrations.ts';

/** Everything that a service is given. */
export interface Context {
  settings: Settings;
  log: Logger;
  store: Store;
  bus: Bus;
  api: Api;
  /** The other services' APIs, with this service's own token. */
  peers: ApiClient;
  outbound: Outbound;
  tokens: Tokens;
  metrics: Registry;
  /** Aborts when the service begins to stop. */
  signal: AbortSignal;
  /** Runs the work at the start, `ms` after each run, and on `wake`. A failure is logged, and the loop goes on. */
  every: (name: string, ms: number, work: () => Promise<void>) => { wake: () => void };
  /** Runs after the consumers and loops have ended, while the store and the other services still work. */
  onStop: (cleanUp: () => Promise<void> | void) => void;
}

export interface Service {
  name: ServiceName;
  migrations?: readonly Migration[];
  /** Opens collections and declares routes, consumers and loops. It waits for neither the broker nor a peer. */
  start: (context: Context) => Promise<void>;
}
