import { builtFile } from '../../libs/paths/index.ts';
import { runChild } from './child.ts';
import type { Lab } from './lab.ts';
import type { RecipeRecord } from './record.ts';

/** The tasks run as the user, with the user's environment. The harness leaves the machine itself alone. */
export async function runHere(record: RecipeRecord, lab: Lab, work: string): Promise<void> {
  const { code, errors } = await runChild(
    [process.execPath, builtFile('harness.mjs'), 'run', '--state-dir', work],
    {
      env: {
        ...process.env,
        RETORT_DEDICATED: '0',
        RETORT_RECIPE_URL: `http://127.0.0.1:${lab.port}${lab.pathOf(record)}`,
      },
      signal: record.signal,
    },
  );
  if (record.next)
    throw new Error(
      `The harness ended early (${code === null ? 'killed' : `exit code ${code}`}) ${errors}`.trim(),
    );
}
