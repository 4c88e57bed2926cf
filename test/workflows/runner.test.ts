import { expect, test } from 'vitest';
import { deliver } from '../../src/client/temporal/delivery.js';
import { addRunner, getRunner } from '../../src/control/runners/records.js';
import { awayAfterMs, contactMs } from '../../src/model/runners/heartbeat.js';
import { eventually, useWorkflows } from '../support/workflows.js';

const start = useWorkflows();

test.each([
  [1, 180, 10],
  [20, 180, 10],
  [21, 180, 20],
  [60, 180, 30],
  [1000, 180, 60],
  [60, 12, 10],
])('among %i runners that are lost after %i s, one is away after %i s', (count, lost, away) => {
  expect(awayAfterMs(count, lost * 1000)).toBe(away * 1000);
  expect(contactMs(away * 1000)).toBe(away * 500);
});

test("a runner's heartbeats slow down when the cluster grows, and it stays present", async () => {
  const { db, runner, temporal } = await start({ lostRunnerMs: 180_000 }, { watchesRunner: true });
  const { uuid, started_at } = await getRunner(db, 'r1');
  await deliver(temporal, { type: 'revive', workflowId: uuid, uuid });
  await eventually(() => runner.heartbeatTimeouts).toEqual([10_000]);
  for (let n = 2; n <= 21; n += 1) await db.write((tx) => addRunner(tx, `r${n}`));
  await eventually(() => runner.heartbeatTimeouts).toEqual([10_000, 20_000]);
  expect(await getRunner(db, 'r1')).toMatchObject({ presence: 'present', started_at });
});
