import { withCorrelation } from '../../libs/logging/correlation.ts';
import { Keeper } from './keeper.ts';
import type { Lab } from './lab.ts';
import type { Machine } from './machines/machine.ts';
import type { Run } from './recipes/run.ts';

/** A keeper for each run in the ledger. */
export class Keepers {
  readonly #keepers = new Map<number, Keeper>();
  #working = false;

  constructor(private readonly lab: Lab) {}

  begin(): void {
    this.#working = true;
    for (const run of this.lab.ledger.all()) this.notice(run);
  }

  async end(): Promise<void> {
    this.#working = false;
    await Promise.all([...this.#keepers.values()].map((keeper) => keeper.leave()));
  }

  notice(run: Run): void {
    const { id, members, correlationId } = run.plan;
    const keeper = this.#keepers.get(id);
    if (keeper) {
      keeper.wake(run);
    } else if (this.#working && !run.state.archived) {
      const hired = withCorrelation(correlationId, () => new Keeper(this.lab, run));
      this.#keepers.set(id, hired);
      void hired.ended.then(() => this.#keepers.delete(id));
    }
    if (run.state.phase === 'finished') for (const member of members) this.#keepers.get(member.id)?.wake();
  }

  machineOf(id: number): Machine | undefined {
    return this.#keepers.get(id)?.machine;
  }

  /** Returns when the recipe's console has been read to its present end. */
  async readConsole(id: number): Promise<void> {
    const machine = this.machineOf(id);
    if (machine?.hasKernel) await machine.console?.flush();
  }
}
