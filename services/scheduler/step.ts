import type { EventObject } from '../../schemas/events/index.ts';
import type { Order } from '../../schemas/job.ts';
import type { Explanation } from '../../schemas/queue.ts';
import type { Lab, Pool, Reservation, SystemChange } from '../../schemas/system.ts';
import type { Allocator, Decision } from './queue/allocator.ts';
import type { Fleet, Machine } from './queue/fleet.ts';
import type { Standing } from './queue/waiting.ts';

/** The name under which the scheduler's own doings stand in a history. */
export const SCHEDULER = 'service:scheduler';

export type Ending =
  | { state: 'scheduled'; machines: Machine[]; waitedMs: number }
  | { state: 'never'; jobId: number; explanation: Explanation }
  | { state: 'cancelled' };

type SystemEvent = 'scheduler.system.new' | 'scheduler.system.updated' | 'scheduler.system.broken';
type Notice = { [Key in SystemEvent]: { key: Key; object: EventObject<Key> } }[SystemEvent];

export function describeReservation({ user, recipeId, jobId }: Reservation): string {
  return recipeId === undefined ? user : `${user} (R:${recipeId} of J:${jobId ?? 0})`;
}

/**
 * One step of the scheduler: what it has changed in memory, and so must write in one transaction. Whatever may refuse
 * a request comes before the first change.
 */
export class Step {
  readonly fleet: Fleet;
  readonly now: number;
  readonly at: string;
  /** Systems whose description has changed; and those of which only the usage has. */
  readonly edited = new Set<Machine>();
  readonly used = new Set<Machine>();
  /** By their lower-case names. A pool that is gone has no value. */
  readonly pools = new Map<string, Pool | undefined>();
  readonly labs = new Set<Lab>();
  readonly history: SystemChange[] = [];
  readonly notices: Notice[] = [];
  readonly orders = new Map<number, { order: Order; correlationId?: string }>();
  readonly standings = new Map<number, Standing>();
  readonly endings = new Map<number, Ending>();

  constructor(readonly allocator: Allocator) {
    this.fleet = allocator.fleet;
    this.now = allocator.now();
    this.at = new Date(this.now).toISOString();
  }

  get isEmpty(): boolean {
    const { edited, used, pools, labs, orders, standings, endings } = this;
    return [edited, used, pools, labs, orders, standings, endings].every(({ size }) => size === 0);
  }

  record({ system }: Machine, by: string, change: Pick<SystemChange, 'field' | 'from' | 'to'>): void {
    this.history.push({ fqdn: system.fqdn, at: this.at, by, ...change });
  }

  follow(decisions: Decision[]): void {
    for (const decision of decisions) {
      const { id, jobId, standing, submittedAt } = decision.set;
      switch (decision.kind) {
        case 'standing':
          this.standings.set(id, standing);
          break;
        case 'never':
          this.endings.set(id, { state: 'never', jobId, explanation: decision.explanation });
          break;
        case 'start':
          this.endings.set(id, {
            state: 'scheduled',
            machines: decision.machines,
            waitedMs: this.now - submittedAt,
          });
          for (const machine of decision.machines) {
            const { reservation } = machine.usage;
            this.used.add(machine);
            this.record(machine, SCHEDULER, {
              field: 'reservation',
              to: reservation && describeReservation(reservation),
            });
          }
      }
    }
  }
}
