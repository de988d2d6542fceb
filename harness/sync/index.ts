// States go through the lab controller, which every host can reach and which knows when one has died.
// Beaker's lab controller has no such route; under it the hosts ask each other, as restraint's do.
import type { LabClient } from '../lab/client.ts';
import type { Spool } from '../lab/spool.ts';
import type { Recipe } from '../recipe.ts';
import { askState, serveStates, SYNC_PORT } from './direct.ts';
import { type Peer, type Progress, progressOf, scoped, type Wait } from './progress.ts';

export class Sync {
  constructor(
    private readonly lab: LabClient,
    private readonly spool: Spool,
    recipe: Recipe,
    dedicated: boolean,
  ) {
    const roles = [recipe, ...recipe.tasks].flatMap((each) => Object.values(each.roles));
    if (dedicated && new Set(roles.join(' ').split(' ')).size > 1) {
      serveStates(SYNC_PORT, (state) => this.#has(state));
    }
  }

  /** `state` is scoped already. */
  set(state: string): void {
    if (!this.#has(state)) this.spool.add({ kind: 'sync', state });
  }

  async look(wait: Wait): Promise<Progress> {
    const reply = await this.lab.ask('sync');
    if (!reply) return { is: 'waiting', hosts: wait.hosts };
    if (reply.status === 200)
      return progressOf(wait, (JSON.parse(reply.body.toString()) as { peers: Peer[] }).peers);
    if (reply.status === 409) return { is: 'hopeless', reason: 'This recipe is over' };
    const states = wait.states.map((state) => scoped(state, wait.order));
    const ask = async (system: string): Promise<Peer> => {
      const answers = await Promise.all(states.map((state) => askState(system, SYNC_PORT, state)));
      return {
        system,
        states: states.filter((_, index) => answers[index]),
        finishedTasks: 0,
        finished: false,
      };
    };
    return progressOf(wait, await Promise.all(wait.hosts.map(ask)));
  }

  #has(state: string): boolean {
    return this.spool.history.some((report) => report.kind === 'sync' && report.state === state);
  }
}
