import type { Service } from '../../libs/service/index.ts';
import { Accounts } from './accounts/index.ts';
import { addTokenRoutes, addUserRoutes, admission } from './accounts/routes.ts';
import { addBkr } from './bkr/index.ts';
import { addOperationRoutes } from './operations.ts';
import { proxy } from './proxy.ts';

export const service: Service = {
  name: 'web',
  async start(context) {
    const { api, tokens } = context;
    const accounts = await Accounts.open(context);
    api.router.use(admission(accounts, tokens), proxy(context));
    addUserRoutes(api, accounts);
    addTokenRoutes(api, accounts);
    addOperationRoutes(context);
    addBkr(context, accounts);
  },
};
