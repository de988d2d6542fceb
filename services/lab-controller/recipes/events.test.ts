import { expect, test } from '@jest/globals';
import { MAX_MESSAGE_BYTES } from '../../../libs/bus/message.ts';
import { scheduledSet } from '../../../test/support/lab.ts';
import { MAX_MESSAGE_LENGTH, MAX_PATH_LENGTH } from '../harness-api/request.ts';
import { LogFiles, MAX_NAME_BYTES } from '../logs/files.ts';
import { eventsBetween } from './events.ts';
import { planRuns } from './plan.ts';
import { addResult, completeTask, MAX_LOGS, MAX_RESULTS, startTask } from './progress.ts';

const files = new LogFiles('/nonexistent', 'main', 'https://retort.example.org');

function started(task) {
  const [run] = planRuns(scheduledSet({ tasks: [task] }));
  const taskId = run.state.tasks[0].id;
  return { run: startTask(run, taskId, 0), taskId };
}

test('the largest task that a harness may report still fits on the bus, with every result', async () => {
  const { run, taskId } = started({});
  const row = { id: 1, taskId, result: 'Pass', at: '2026-01-01T00:00:00Z' };
  const texts = { path: '\x01'.repeat(MAX_PATH_LENGTH), message: '\x01'.repeat(MAX_MESSAGE_LENGTH) };
  const logs = Array(MAX_LOGS).fill({ taskId, name: '"'.repeat(MAX_NAME_BYTES) });
  const full = { ...run, results: Array(MAX_RESULTS).fill({ ...row, ...texts }), logs };

  const [{ body }] = await eventsBetween(full, completeTask(full, taskId, 0), files);
  expect(Buffer.byteLength(body)).toBeLessThan(MAX_MESSAGE_BYTES);
  expect(JSON.parse(body).object.results).toHaveLength(MAX_RESULTS);
});

test('the reservesys task announces its reservation once', async () => {
  const { run, taskId } = started({ builtin: 'reservesys' });
  const say = (before) =>
    addResult(
      before,
      { taskId, path: '/', result: 'Pass', message: 'Reserved until 2026-01-02T00:00:00.000Z' },
      0,
    );
  const drafts = await eventsBetween(run, say(say(run)), files);

  const reserved = drafts
    .filter(({ key }) => key === 'lab.recipe.reserved')
    .map(({ body }) => JSON.parse(body).object);
  expect(reserved).toMatchObject([{ taskId, until: '2026-01-02T00:00:00.000Z' }]);
});
