import type { Service } from '../../libs/service/index.ts';
import { Firings } from './firings.ts';
import { Library } from './library.ts';
import { Listener } from './listener.ts';
import { addFiringRoutes } from './routes/firings.ts';
import { addHookRoutes } from './routes/hooks.ts';
import { addRuleRoutes } from './routes/rules.ts';
import { ruleSource } from './rules/sources.ts';
import { openModels } from './store.ts';

const RELOAD_MS = 1000;

export const service: Service = {
  name: 'trigger',
  async start(context) {
    const { settings, store, log, every } = context;
    // CKI's own variables keep their names, so they are not among the settings.
    const { env } = process;
    const models = await openModels(store);
    const library = new Library(ruleSource(settings.triggerRules, env, settings.dataDir), models, log);
    await Promise.all([library.syncFiles(), library.syncStored()]);
    const firings = new Firings(context, models, env);
    const listener = new Listener(context, library, models.memory, firings, env);
    every('rules', RELOAD_MS, async () => {
      await library.syncFiles();
      await library.syncStored();
      await listener.bind();
    });

    addRuleRoutes(context, models.ruleFiles, library, listener);
    addFiringRoutes(context, models.firings, firings, library);
    addHookRoutes(context);
  },
};
