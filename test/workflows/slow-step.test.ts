import { fileURLToPath } from 'node:url';
import { Client } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WORKFLOW_OPTIONS } from '../../src/workers/control/workflow-options.js';
import { prepareNamespace } from '../../src/workers/temporal-connection.js';
import { startTemporal } from '../support/temporal.js';

test('workflow code is not interrupted when the machine stands still under it', { timeout: 180_000 }, async () => {
  const server = await startTemporal();
  onTestFinished(server.stop);
  const connect = () => NativeConnection.connect({ address: server.address });
  const connection = await vi.waitFor(connect, { timeout: 60_000, interval: 200 });
  onTestFinished(() => connection.close());
  await prepareNamespace(connection, 'default', { seconds: 86_400, enforce: false });
  const workflowsPath = fileURLToPath(new URL('paused-workflow.js', import.meta.url));
  const worker = await Worker.create({ connection, taskQueue: 'paused', workflowsPath, ...WORKFLOW_OPTIONS });
  const { workflow } = new Client({ connection });
  const options = { taskQueue: 'paused', workflowId: 'paused', workflowTaskTimeout: '2m' };
  expect(await worker.runUntil(workflow.execute('paused', options))).toBe('timed-out');
});
