// Submits a job to the local "retort up", follows it on the bus, and reads its results from the warehouse.
import { Retort } from 'retort-ci';

const retort = Retort.local();

const reported = new Set();
const unsubscribe = await retort.subscribe(
  ['lab.task.finished', 'datawarehouse.checkout.ready_to_report'],
  (event) => {
    if (event.key === 'lab.task.finished') console.log(`Task ${event.id} finished: ${event.object.result}`);
    else reported.add(event.id);
  },
);

const id = await retort.submitJob({
  whiteboard: 'From a program',
  tasks: [{ name: 'uname', run: 'uname -r' }],
});
const { checkoutId } = await retort.waitForJob(id);
while (!reported.has(checkoutId)) await new Promise((resolve) => setTimeout(resolve, 50));
await unsubscribe();

for await (const test of retort.list('tests', { checkout_id: checkoutId }))
  console.log(`${test.path}: ${test.status}`);
