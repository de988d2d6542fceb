import { RE2JS } from 're2js';
import type { PipelineBuild } from '../../schemas/pipeline.ts';
import type { TreeTest } from '../../schemas/trees.ts';

/** Every recipe starts with this test, so a tree may not use the name. */
export const BOOT_TEST = 'boot';

export type Choice = PipelineBuild['tests'][number];

export interface Occasion {
  build: string;
  /** What the patches touch. Absent if there are none. */
  files?: string[];
  /** The tests that were asked for by name. */
  asked?: string[];
}

function decide(
  name: string,
  test: TreeTest,
  { build, files, asked }: Occasion,
): [chosen: boolean, reason: string] {
  if (test.builds && !test.builds.includes(build)) return [false, `it is only for ${test.builds.join(', ')}`];
  if (asked) return asked.includes(name) ? [true, 'it was asked for'] : [false, 'it was not asked for'];
  if (files && test.sources) {
    const patterns = test.sources.map((source) => RE2JS.compile(source));
    const [first, ...more] = files.filter((file) => patterns.some((pattern) => pattern.matches(file)));
    if (first === undefined) return [false, `no touched file matches ${test.sources.join(' or ')}`];
    return [
      true,
      `the patches touch ${first}${more.length > 0 ? ` and ${more.length} more of its sources` : ''}`,
    ];
  }
  if (test.highCost) return [false, 'it is costly, and runs only when its sources are touched'];
  return [true, test.sources ? 'without patches, every test runs' : 'it always runs'];
}

/** Says for each test whether it runs, and why. */
export function chooseTests(tests: Record<string, TreeTest>, occasion: Occasion): Choice[] {
  const choices = Object.entries(tests).map(([name, test]) => {
    const [chosen, reason] = decide(name, test, occasion);
    return { name, chosen, reason };
  });
  return [{ name: BOOT_TEST, chosen: true, reason: 'it always runs' }, ...choices];
}
