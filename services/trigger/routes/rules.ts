import { found } from '../../../libs/errors/index.ts';
import type { Context } from '../../../libs/service/index.ts';
import { decodeText } from '../../../libs/text/decode.ts';
import { Page } from '../../../schemas/page.ts';
import { RuleFile } from '../../../schemas/rules.ts';
import { Type } from '../../../schemas/types.ts';
import type { Library } from '../library.ts';
import type { Listener } from '../listener.ts';
import { MAX_RULE_BYTES } from '../rules/sources.ts';
import type { Models } from '../store.ts';

const path = '/api/v1/rules/:name';
const params = Type.Object({ name: Type.String({ pattern: '^[\\w-]{1,100}$' }) });

export function addRuleRoutes(
  { api }: Context,
  ruleFiles: Models['ruleFiles'],
  library: Library,
  listener: Listener,
): void {
  api.route(
    {
      method: 'get',
      path: '/api/v1/rules',
      summary: 'List the rule files, with their rules and faults',
      access: 'admin',
      reply: Page(RuleFile),
    },
    async () => {
      await library.syncStored();
      return { items: library.files, next: null };
    },
  );

  api.route(
    { method: 'get', path, summary: 'Read a stored rule file, as YAML', access: 'admin', params },
    async ({ params: { name }, response }) => {
      response
        .type('application/yaml')
        .send(found(await ruleFiles.findById(name).lean(), `stored rule file ${name}`).text);
    },
  );

  api.route(
    {
      method: 'put',
      path,
      summary: 'Store a rule file',
      description: 'Its rules are in force when the call returns. A file with a fault changes nothing.',
      access: 'admin',
      params,
      bytes: ['application/yaml'],
      limit: MAX_RULE_BYTES,
      reply: RuleFile,
    },
    async ({ params: { name }, body }) => {
      await library.store(name, decodeText(body));
      await library.syncStored();
      await listener.bindNow();
      return found(
        library.files.find((file) => file.source === 'api' && file.name === name),
        `stored rule file ${name}`,
      );
    },
  );

  api.route(
    { method: 'delete', path, summary: 'Delete a stored rule file', access: 'admin', params },
    async ({ params: { name } }) => {
      found(await ruleFiles.findByIdAndDelete(name).lean(), `stored rule file ${name}`);
      await library.syncStored();
      await listener.bind();
    },
  );
}
