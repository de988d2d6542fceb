// The face that Beaker's `bkr` client talks to. It only translates: each call goes on to Retort's own API with the
// caller's token, and is allowed or refused there.
import { describeFault, found, type Problem } from '../../../libs/errors/index.ts';
import { readBody } from '../../../libs/http/body.ts';
import { asProblem } from '../../../libs/http/problem.ts';
import type { Context } from '../../../libs/service/index.ts';
import { readJson } from '../../../libs/text/json.ts';
import { checker } from '../../../libs/validation/index.ts';
import type { Accounts } from '../accounts/index.ts';
import { jobMethods } from './jobs.ts';
import { libraryMethods } from './library.ts';
import { loggedIn } from './method.ts';
import { type HttpCall, httpRoutes } from './routes.ts';
import { clientOf, loginMethods } from './sessions.ts';
import { systemMethods } from './systems.ts';
import { readCall, writeFault, writeResult } from './xmlrpc.ts';

/** `bkr` warns unless the major number is its own. */
const VERSION = { 'x-beaker-version': '29.3' };
const MAX_BODY_BYTES = 1024 * 1024;
/** Room for the largest task in base64. Only a client that has logged in may send so much. */
const MAX_UPLOAD_CALL_BYTES = 96 * 1024 * 1024;

function textOf({ message, extra: { faults = [] } }: Problem): string {
  return faults.length > 1 ? faults.map(describeFault).join('\n') : message;
}

export function addBkr(context: Context, accounts: Accounts): void {
  const { api, log, settings } = context;
  const methods = new Map(
    Object.entries({ ...loginMethods(accounts), ...jobMethods, ...libraryMethods, ...systemMethods }),
  );

  api.router.post('/client', async (request, response) => {
    response.set(VERSION).type('text/xml');
    try {
      const client = await clientOf(context, accounts, request, response);
      const { method, params } = readCall(
        await readBody(request, response, client.user ? MAX_UPLOAD_CALL_BYTES : MAX_BODY_BYTES),
      );
      response.send(
        writeResult(await found(methods.get(method), `XML-RPC method ${method} in Retort`)(params, client)),
      );
    } catch (error) {
      const problem = asProblem(error, log);
      request.unpipe().resume();
      response.send(writeFault(problem.status, textOf(problem)));
    }
  });

  for (const { method, path, body: schema, when, handle } of httpRoutes(settings.publicUrl)) {
    const check = schema && checker(schema, 'text');
    api.router[method](path, async (request, response, next) => {
      if (check ? !request.is('json') : when?.(request) === false) return next();
      response.set(VERSION);
      try {
        const client = await clientOf(context, accounts, request, response);
        if (check) loggedIn(client);
        const body = check?.(readJson(await readBody(request, response, MAX_BODY_BYTES)));
        const reply: unknown = await handle({
          params: request.params,
          body,
          client,
          request,
          response,
        } as HttpCall<never>);
        if (!response.headersSent) response.json(reply ?? {});
      } catch (error) {
        const problem = asProblem(error, log);
        request.unpipe().resume();
        response.status(problem.status).type('text/plain').send(textOf(problem));
      }
    });
  }
}
