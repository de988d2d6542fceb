import type { Service } from '../../libs/service/index.ts';
import { bisectionStep } from './bisections/bisection-step.ts';
import { addConsumers } from './consumers.ts';
import { buildStep } from './pipelines/build-step.ts';
import { mergeStep } from './pipelines/merge-step.ts';
import { pipelineStep } from './pipelines/pipeline-step.ts';
import { addRoutes } from './routes.ts';
import { openBuilder } from './store.ts';
import { lookAtBranches } from './watches.ts';

export const service: Service = {
  name: 'builder',
  async start(context) {
    const builder = await openBuilder(context);
    addRoutes(builder);
    addConsumers(builder);
    builder.steps.start({
      merge: mergeStep(builder),
      build: buildStep(builder),
      unpack: buildStep(builder),
      pipeline: pipelineStep(builder),
      bisection: bisectionStep(builder),
    });
    context.every('watches', context.settings.watchInterval * 1000, () => lookAtBranches(builder));
  },
};
