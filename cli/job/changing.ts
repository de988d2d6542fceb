import type { Command } from 'commander';
import { InputError } from '../../libs/errors/index.ts';
import { wordLike } from '../../libs/job/values.ts';
import { PRIORITIES } from '../../schemas/job.ts';
import { connect } from '../instance.ts';
import { pathOf } from './taskspec.ts';

interface Edits {
  whiteboard?: string;
  priority?: string;
  retentionTag?: string;
  product?: string;
}

export function defineChanges(job: Command): void {
  job
    .command('cancel')
    .description('stop jobs or recipe sets')
    .argument('<spec...>', 'J:n or RS:n')
    .option('-m, --message <text>', 'say why')
    .action(async (specs: string[], { message }: { message?: string }) => {
      for (const path of specs.map((spec) => pathOf(spec, 'J', 'RS')))
        await connect().post(`${path}/cancel`, { message });
      console.log(`Cancelled ${specs.join(', ')}`);
    });

  job
    .command('edit')
    .description('change a whiteboard, a priority or the retention')
    .argument('<spec>', 'J:n; RS:n for --priority; R:n for --whiteboard')
    .option('--whiteboard <text>')
    .option('--priority <priority>', PRIORITIES.join(', '))
    .option('--retention-tag <tag>')
    .option('--product <product>')
    .action(async (spec: string, { whiteboard, priority, retentionTag, product }: Edits) => {
      const edits = {
        whiteboard,
        retentionTag,
        product,
        priority: priority && (wordLike(priority, PRIORITIES) ?? priority),
      };
      if (Object.values(edits).every((value) => value === undefined))
        throw new InputError('say what to change; see --help');
      await connect().patch(pathOf(spec, 'J', 'RS', 'R'), edits);
    });

  job
    .command('comment')
    .description('comment on a recipe set, a task or a result')
    .argument('<spec>', 'RS:n, T:n or TR:n')
    .argument('<text>')
    .action(async (spec: string, text: string) => {
      await connect().post(`${pathOf(spec, 'RS', 'T', 'TR')}/comments`, { text });
    });

  job
    .command('waive')
    .description('keep failures out of reports')
    .argument('<spec...>', 'J:n, RS:n or TR:n')
    .option('--undo', 'take the waiver back')
    .action(async (specs: string[], { undo }: { undo?: boolean }) => {
      for (const path of specs.map((spec) => pathOf(spec, 'J', 'RS', 'TR')))
        await connect().patch(path, { waived: !undo });
    });

  job
    .command('delete')
    .description('delete finished jobs; their KCIDB data stays')
    .argument('<spec...>', 'J:n')
    .action(async (specs: string[]) => {
      for (const path of specs.map((spec) => pathOf(spec, 'J'))) await connect().delete(path);
      console.log(`Deleted ${specs.join(', ')}`);
    });
}
