import { Problem } from '../../../libs/errors/index.ts';
import type { Context } from '../../../libs/service/index.ts';
import { PowerAction, PowerCommand } from '../../../schemas/lab.ts';
import { System } from '../../../schemas/system.ts';
import { Closed, Type } from '../../../schemas/types.ts';
import { demand, lookUp, type User } from '../inventory/systems.ts';
import { endable, lend, reserve, returnLoan, setReservation } from '../inventory/use.ts';
import { viewOf } from '../inventory/views.ts';
import type { Leadership } from '../leadership.ts';
import type { Machine } from '../queue/fleet.ts';
import type { Step } from '../step.ts';
import { byFqdn, userOf } from './caller.ts';

const one = '/api/v1/systems/:fqdn';

function labPath({ system }: Machine): string {
  if (system.lab === undefined) throw new Problem(409, `${system.fqdn} is in no lab.`);
  return `/api/v1/lab/${encodeURIComponent(system.lab)}`;
}

export function addUseRoutes({ api, peers }: Context, leadership: Leadership): void {
  const change = (
    fqdn: string,
    user: User,
    work: (step: Step, user: User, machine: Machine) => void,
  ): Promise<System> =>
    leadership.desk.step((step) => {
      const machine = lookUp(step.fleet, user, fqdn);
      work(step, user, machine);
      return viewOf(machine, user, step.fleet);
    });

  api.route(
    {
      method: 'put',
      path: `${one}/loan`,
      summary: 'Lend a system',
      description: "While it is on loan, it runs only the borrower's jobs.",
      params: byFqdn,
      body: Closed({
        to: Type.Optional(
          Type.String({ minLength: 1, maxLength: 255, description: 'The caller, if not set.' }),
        ),
        comment: Type.Optional(Type.String({ maxLength: 1024 })),
      }),
      reply: System,
    },
    ({ params, body, caller }) =>
      change(params.fqdn, userOf(caller), (step, user, machine) =>
        lend(step, user, machine, body.to ?? user.name, body.comment),
      ),
  );

  api.route(
    { method: 'delete', path: `${one}/loan`, summary: 'Return a loan', params: byFqdn, reply: System },
    ({ params, caller }) => change(params.fqdn, userOf(caller), returnLoan),
  );

  api.route(
    {
      method: 'put',
      path: `${one}/reservation`,
      summary: 'Reserve a Manual or borrowed system',
      params: byFqdn,
      reply: System,
    },
    ({ params, caller }) => change(params.fqdn, userOf(caller), reserve),
  );

  api.route(
    {
      method: 'delete',
      path: `${one}/reservation`,
      summary: 'Release a system',
      description:
        'If a recipe has it, the lab is asked to end its reservesys, and the system comes free a moment later.',
      params: byFqdn,
      query: Closed({
        force: Type.Boolean({
          default: false,
          description: 'For admins: take it from a recipe whose lab is gone for good.',
        }),
      }),
      reply: System,
    },
    async ({ params, query, caller }) => {
      let inLab: string | undefined;
      const system = await change(params.fqdn, userOf(caller), (step, user, machine) => {
        const { recipeId } = endable(step, user, machine);
        if (query.force && !user.admin) throw new Problem(403, 'Only admins may force a release.');
        if (recipeId === undefined || query.force) setReservation(step, user.name, machine, undefined);
        else inLab = `${labPath(machine)}/recipes/${recipeId}/return`;
      });
      if (inLab !== undefined) await peers.post(inLab);
      return system;
    },
  );

  api.route(
    {
      method: 'post',
      path: `${one}/commands`,
      summary: 'Have the lab switch a system',
      params: byFqdn,
      body: Closed({
        action: PowerAction,
        force: Type.Boolean({ default: false, description: 'Also while somebody else is using it.' }),
      }),
      reply: PowerCommand,
      status: 202,
    },
    ({ params, body: { action, force }, caller }) => {
      const [{ fleet }, user] = [leadership.desk.allocator, userOf(caller)];
      const machine = lookUp(fleet, user, params.fqdn);
      const { fqdn } = machine.system;
      demand(fleet, user, 'control_system', machine);
      const holder = machine.usage.reservation?.user ?? user.name;
      if (holder !== user.name && !force)
        throw new Problem(409, `${fqdn} is in use by ${holder}; force the command if you mean it.`);
      return peers.post<PowerCommand>(`${labPath(machine)}/systems/${fqdn}/commands`, {
        action,
        user: user.name,
      });
    },
  );
}
