import { afterEach, expect, test, vi } from 'vitest';
import { followClockStep, followEarlierStep, LAST_SEEN } from '../../src/control/cluster/clock-steps.js';
import { wakeOverdue } from '../../src/control/cluster/overdue.js';
import { containerProgress } from '../../src/control/containers/reconcile.js';
import { updateContainer } from '../../src/control/containers/rows.js';
import { later } from '../../src/model/time.js';
import { saveSetting } from '../../src/store/database.js';
import { testStore } from '../support/store.js';

const HOUR = 3600_000;
const realNow = Date.now;
/** Only this process gets the other time. */
const setClock = (aheadMs) => vi.spyOn(Date, 'now').mockImplementation(() => realNow() + aheadMs);
afterEach(() => vi.restoreAllMocks());

async function running(s, name, max_run_time) {
  const request = await s.submit({ command: [name], scheduling_parameters: { max_run_time } });
  await s.start(request);
  return request;
}

/** Whole minutes from now until a time in the container's progress. */
async function minutesUntil(s, request, time) {
  await s.place(request);
  const progress = await containerProgress(s.db, request.container_uuid);
  return Math.round((Date.parse(progress[time]) - Date.now()) / 60_000);
}

test('a time limit and a grace time keep their length while the clock steps ahead and back', async () => {
  const s = await testStore({ stopGraceMs: 300_000 });
  const limited = await running(s, 'a', 600);
  setClock(HOUR);
  // A workflow's timer may fire before the step has been followed.
  await s.place(limited);
  expect(await followClockStep(s.db)).toBeCloseTo(HOUR, -3);
  expect(await minutesUntil(s, limited, 'deadline')).toBe(10);
  const stopped = await running(s, 'b', 600);
  await s.steer(stopped, { name: 'cancel' });

  setClock(0);
  expect(await followClockStep(s.db)).toBeCloseTo(-HOUR, -3);
  expect(await followClockStep(s.db)).toBe(0);
  expect(Date.parse(s.db.now())).toBeCloseTo(Date.now(), -4);
  expect([await minutesUntil(s, limited, 'deadline'), await minutesUntil(s, stopped, 'killAt')]).toEqual([10, 5]);
  expect((await s.container(limited)).stop).toBeNull();
});

test('a step back while Berth was down counts too, unless another machine may have written the time', async () => {
  const s = await testStore();
  const request = await running(s, 'a', 600);
  await s.db.write(async (tx) => {
    await updateContainer(tx, { uuid: request.container_uuid }, { started_at: later(tx.now(), HOUR) });
    await saveSetting(tx, LAST_SEEN, later(tx.now(), HOUR));
  });
  await followEarlierStep(s.db);
  expect(await minutesUntil(s, request, 'deadline')).toBe(s.db.isShared ? 70 : 10);
});

test('work is woken in the period in which it comes due, and in no other', async () => {
  const s = await testStore({ stopGraceMs: 150_000 });
  const inMinutes = (minutes) => later(s.db.now(), minutes * 60_000);
  const [limited, stopped] = [await running(s, 'a', 90), await running(s, 'b', 90)];
  await s.steer(stopped, { name: 'cancel' });
  const delayed = await s.reconcile(await s.admit({ not_before: inMinutes(3.5), expires_at: inMinutes(4.5) }));
  const woken = [];
  for (let minute = 0; minute < 6; minute += 1) {
    woken.push([]);
    s.db.onMessage = ({ message }) => woken[minute].push(message.workflowId);
    await wakeOverdue(s.db, { after: inMinutes(minute), until: inMinutes(minute + 1) });
  }
  expect(woken).toEqual([[], [limited.container_uuid], [stopped.container_uuid], [delayed.uuid], [delayed.uuid], []]);
});
