import { pipelineOfCheckout } from './pipelines/plan.ts';
import type { Builder } from './store.ts';

export function addConsumers({ bus, pipelines, steps, store }: Builder): void {
  bus.consume('builder.jobs', async ({ object: { id, checkoutId, tests } }) => {
    const subject = pipelineOfCheckout(checkoutId);
    if (subject === 0) return;
    await store.transact(async () => {
      await pipelines.updateOne({ _id: subject }, { [`notes.testsOfJob.${id}`]: tests.total });
      await steps.wake({ kind: 'pipeline', subject });
    });
    steps.look();
  });
}
