// Beaker's harness API. A harness sends no credentials, so a request counts if its path starts with the recipe's key,
// or if it comes from the address of the recipe's machine. Admins may also use their token.
import { timingSafeEqual } from 'node:crypto';
import type { Request, Response } from 'express';
import { found, Problem } from '../../../libs/errors/index.ts';
import { asProblem } from '../../../libs/http/problem.ts';
import type { Lab } from '../lab.ts';
import { addressOf } from '../netboot/address.ts';
import { KEY_PATTERN } from '../recipes/plan.ts';
import type { Run } from '../recipes/run.ts';
import { type Route, send } from './call.ts';
import { INSTALL_ROUTES } from './install-routes.ts';
import { LOG_ROUTES } from './log-routes.ts';
import { RECIPE_ROUTES } from './recipe-routes.ts';

// restraintd's start-up script doubles a slash.
const TARGET = new RegExp(
  String.raw`^/+(?:(?<key>${KEY_PATTERN})/+)?(?:recipes/(?<id>\d{1,11})(?:/+|(?=\?|$)))?(?<rest>[^?]*)`,
);

const BELOW_RECIPE = [...RECIPE_ROUTES, ...LOG_ROUTES];

const hasKey = ({ plan }: Run, key: string): boolean =>
  timingSafeEqual(Buffer.from(plan.key), Buffer.from(key));

async function isOwnMachine({ plan: { system }, state }: Run, request: Request): Promise<boolean> {
  if (system.kind !== 'netboot' || state.released) return false;
  const caller = request.socket.remoteAddress?.replace(/^::ffff:/, '') ?? '';
  // Every sandbox, guest and local proxy calls from loopback.
  return !caller.startsWith('127.') && caller === (await addressOf(system).catch(() => undefined));
}

async function comesFrom(runs: readonly Run[], key: string | undefined, request: Request): Promise<boolean> {
  for (const run of runs) {
    if (key === undefined ? await isOwnMachine(run, request) : hasKey(run, key)) return true;
  }
  return false;
}

function routeFor(
  routes: readonly Route[],
  method: string,
  path: string,
): { handle: Route[2]; parts: Record<string, string> } | undefined {
  for (const [verb, pattern, handle] of routes) {
    const match = verb === (method === 'HEAD' ? 'GET' : method) && pattern.exec(path);
    if (match) return { handle, parts: match.groups ?? {} };
  }
  return undefined;
}

/** Says whether the request was one of this API. */
async function answer(lab: Lab, request: Request, response: Response): Promise<boolean> {
  const { key, id: recipe, rest = '' } = TARGET.exec(request.url)?.groups ?? {};
  const route = routeFor(recipe ? BELOW_RECIPE : INSTALL_ROUTES, request.method, rest);
  if (!route) {
    if (key ?? recipe) throw new Problem(404, `The harness API has no ${request.method} for "${rest}".`);
    return false;
  }
  const { parts, handle } = route;
  const run = parts.fqdn
    ? found(lab.runOn(parts.fqdn), `recipe on ${parts.fqdn}`)
    : await lab.ledger.read(Number(recipe ?? parts.id));
  const { id } = run.plan;
  // The recipes of a set may switch each other's power.
  const entitled = rest.startsWith('power/')
    ? run.plan.members.flatMap((member) => lab.ledger.peek(member.id) ?? [])
    : [run];
  const fromMachine = await comesFrom(entitled, key, request);
  if (!fromMachine) {
    if (!request.headers.authorization)
      throw new Problem(403, `Recipe ${id} answers only its own machine, or under its own URL.`);
    await lab.context.api.authorize(request, 'admin');
  }
  const base = `${key && fromMachine ? `/${key}` : ''}/recipes/${id}/`;
  await handle({ lab, run, id, base, parts, fromMachine, request, response });
  if (!response.headersSent) response.writeHead(204).end();
  return true;
}

export function serveHarnessApi(lab: Lab): void {
  lab.context.api.router.use(async (request, response, next) => {
    try {
      if (!(await answer(lab, request, response))) next();
    } catch (error) {
      if (response.headersSent) return void response.destroy();
      const { status, message } = asProblem(error, lab.context.log);
      request.resume();
      send(response, 'text/plain; charset=utf-8', `${message}\n`, status);
    }
  });
}
