// Loans and reservations.
import { Problem } from '../../../libs/errors/index.ts';
import type { Reservation } from '../../../schemas/system.ts';
import type { Machine } from '../queue/fleet.ts';
import { describeReservation, type Step } from '../step.ts';
import { demand, outlineOf, save, type User } from './systems.ts';

export function lend(step: Step, user: User, machine: Machine, to: string, comment?: string): void {
  const { system } = machine;
  const toSelf = to === user.name && (system.loan?.to ?? to) === to;
  demand(step.fleet, user, toSelf ? 'loan_self' : 'loan_any', machine);
  const since = system.loan?.to === to ? system.loan.since : step.at;
  save(step, user.name, [{ ...system, loan: { to, by: user.name, since, comment } }]);
}

export function returnLoan(step: Step, user: User, machine: Machine): void {
  const { system } = machine;
  if (!system.loan) throw new Problem(409, `${system.fqdn} is not on loan.`);
  if (system.loan.to !== user.name) demand(step.fleet, user, 'loan_any', machine);
  save(step, user.name, [{ ...system, loan: undefined }]);
}

export function setReservation(
  step: Step,
  by: string,
  machine: Machine,
  reservation: Reservation | undefined,
): void {
  const before = machine.usage.reservation;
  step.fleet.setUsage(machine, { ...machine.usage, reservation, idleSince: step.now });
  step.used.add(machine);
  step.record(machine, by, {
    field: 'reservation',
    from: before && describeReservation(before),
    to: reservation && describeReservation(reservation),
  });
  if ((before ?? reservation)?.recipeId === undefined) {
    step.notices.push({
      key: 'scheduler.system.updated',
      object: { ...outlineOf(machine.system), changed: ['reservation'] },
    });
  }
  step.follow(step.allocator.usageChanged(machine));
}

export function reserve(step: Step, user: User, machine: Machine): void {
  const { fqdn, loan, owner, condition } = machine.system;
  const { reservation } = machine.usage;
  demand(step.fleet, user, 'reserve', machine);
  if (reservation?.user === user.name && reservation.recipeId === undefined) return;
  if (reservation) throw new Problem(409, `${fqdn} is in use by ${describeReservation(reservation)}.`);
  if (loan && loan.to !== user.name && owner !== user.name)
    throw new Problem(409, `${fqdn} is on loan to ${loan.to}.`);
  if (condition === 'Removed') throw new Problem(409, `${fqdn} is Removed.`);
  if (condition !== 'Manual' && loan?.to !== user.name) {
    throw new Problem(409, `${fqdn} is ${condition}. Borrow it first, or submit a job with reservesys.`);
  }
  setReservation(step, user.name, machine, { user: user.name, since: step.at });
}

/** Returns the reservation, unless the user may not end it. */
export function endable(step: Step, user: User, machine: Machine): Reservation {
  const { reservation } = machine.usage;
  if (!reservation) throw new Problem(409, `${machine.system.fqdn} is not reserved.`);
  if (reservation.user !== user.name) demand(step.fleet, user, 'loan_any', machine);
  return reservation;
}
