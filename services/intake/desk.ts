import type { Context } from '../../libs/service/index.ts';
import type { Distros } from './distros/store.ts';
import type { Library } from './library/store.ts';
import type { JobStore } from './store.ts';

/** What intake's routes and consumers work with. */
export interface Desk extends Pick<Context, 'settings' | 'store' | 'peers'> {
  db: JobStore;
  distros: Distros;
  library: Library;
}
