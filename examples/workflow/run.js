// Runs a Temporal workflow of your own that uses Berth. After `berth up` and `eval "$(berth env)"`:
//   node examples/workflow/run.js [IMAGE]
import { randomUUID } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { Client as Temporal } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { Client } from 'berth';

const connection = await NativeConnection.connect({ address: process.env.TEMPORAL_ADDRESS });
const taskQueue = 'example';
const workflowsPath = fileURLToPath(new URL('workflows.js', import.meta.url));
const worker = await Worker.create({ connection, taskQueue, workflowsPath });

const output = await worker.runUntil(
  new Temporal({ connection }).workflow.execute('sumUpTo', {
    taskQueue,
    workflowId: `sum-${randomUUID()}`,
    args: [100, process.argv[2] ?? 'busybox'],
  }),
);
await connection.close();

await new Client().get(`${output}/sum`, 'sum.txt');
console.log(`The sum of 1 to 100 is in ${output}: ${await readFile('sum.txt', 'utf8')}`);
