import { newestFirst } from '../../../libs/agenda/newest.ts';
import { hasScope, type Principal } from '../../../libs/auth/index.ts';
import { found, Problem } from '../../../libs/errors/index.ts';
import type { Context } from '../../../libs/service/index.ts';
import { Page, pageQuery } from '../../../schemas/page.ts';
import { NewSubscription, Subscription } from '../../../schemas/recipients.ts';
import { Type } from '../../../schemas/types.ts';
import { idFor } from '../post.ts';
import type { Models, SubscriptionRecord } from '../store.ts';

const view = ({ _id, createdAt, ...fields }: SubscriptionRecord): Subscription => ({
  id: _id,
  ...fields,
  createdAt: createdAt.toISOString(),
});
const ownedBy = (caller: Principal): { user?: string } =>
  hasScope(caller, 'admin') ? {} : { user: caller.user };

export function addSubscriptionRoutes({ api }: Context, subscriptions: Models['subscriptions']): void {
  api.route(
    {
      method: 'get',
      path: '/api/v1/subscriptions',
      summary: "List your subscriptions; an administrator sees everybody's",
      access: 'user',
      query: Type.Object(pageQuery),
      reply: Page(Subscription),
    },
    ({ query, caller }) => newestFirst(subscriptions, ownedBy(caller), query, view),
  );

  api.route(
    {
      method: 'post',
      path: '/api/v1/subscriptions',
      summary: 'Get the reports on a tree',
      body: NewSubscription,
      reply: Subscription,
      status: 201,
    },
    async ({ body, caller: { user, email } }) => {
      if (email === undefined) throw new Problem(409, `The account ${user} has no mail address.`);
      const _id = idFor('subscription', user, body.tree, body.origin ?? '');
      const subscription = { _id, user, address: email, ...body, createdAt: new Date() };
      await subscriptions.replaceOne({ _id }, subscription, { upsert: true });
      return view(subscription);
    },
  );

  api.route(
    {
      method: 'delete',
      path: '/api/v1/subscriptions/:id',
      summary: 'End a subscription',
      params: Type.Object({ id: Type.String() }),
    },
    async ({ params: { id }, caller }) => {
      found(
        await subscriptions.findOneAndDelete({ _id: id, ...ownedBy(caller) }).lean(),
        `subscription ${id} of yours`,
      );
    },
  );
}
