import type { Service } from '../../libs/service/index.ts';
import { addOperationRoutes } from './operations.ts';
import { proxy } from './proxy.ts';

export const service: Service = {
  name: 'web',
  async start(context) {
    context.api.router.use(proxy(context));
    addOperationRoutes(context);
    await Promise.resolve();
  },
};
