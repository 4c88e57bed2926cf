import { expect, test } from 'vitest';
import { leasedContainer } from '../../src/control/containers/lease.js';
import { containerProgress } from '../../src/control/containers/reconcile.js';
import { checkIn, setDraining, setPresence } from '../../src/control/runners/presence.js';
import { checkProtocol, getRunner, whyClosed } from '../../src/control/runners/records.js';
import { presentRunner, REPORT, testStore } from '../support/store.js';

const job = (name, fields = {}) => ({ command: [name], ...fields });

test("a lost runner's started job is retried, and one that had not started just moves", async () => {
  const s = await testStore();
  const [running, locked] = [await s.submit(job('a')), await s.submit(job('b'))];
  await s.start(running);
  await s.db.write((tx) => presentRunner(tx, 'r2'));
  await setPresence(s.store, s.runner.uuid, 'lost');
  await s.place(locked);

  expect(await s.container(running)).toMatchObject({
    state: 'Cancelled',
    failure: { kind: 'runner', message: 'its runner, r1, was lost' },
  });
  expect(await s.container(locked)).toMatchObject({ state: 'Locked', runner: 'r2', lock_count: 2 });
  for (const { container_uuid: uuid } of [running, locked])
    await expect(leasedContainer(s.db, s.runner.uuid, { uuid, lock: 1 })).rejects.toThrow('not locked');
  expect(await getRunner(s.db, 'r1')).toMatchObject({ booked_millicores: 0, presence: 'lost' });
  expect((await setPresence(s.store, s.runner.uuid, 'away')).presence).toBe('lost');
});

test('the activities of a job restart when its runner comes back', async () => {
  const s = await testStore();
  const request = await s.submit();
  await s.start(request);
  const uuid = request.container_uuid;
  const before = await containerProgress(s.db, uuid);
  await setPresence(s.store, s.runner.uuid, 'away');
  const sent = [];
  s.db.onMessage = ({ message }) => sent.push(message);
  await setPresence(s.store, s.runner.uuid, 'present');
  expect(sent).toEqual([{ type: 'changed', workflowId: uuid, uuid, urgent: true }]);
  expect((await containerProgress(s.db, uuid)).runnerStartedAt).not.toBe(before.runnerStartedAt);
});

test('no failure of a job counts against its runner', async () => {
  const s = await testStore();
  for (const kind of ['start', 'runner', 'docker']) {
    for (const name of ['a', 'b', 'c']) {
      const request = await s.submit(job(name, { container_count_max: 1 }));
      await s.place(request);
      const failure = { kind, message: 'broken' };
      expect(await s.end(request, { failure })).toMatchObject({ state: 'Final', failure });
    }
  }
  expect(await getRunner(s.db, 'r1')).toMatchObject({ strikes: [], set_aside: null });
});

test('a runner that fails its probe is set aside, at no cost to the jobs that could not start there', async () => {
  const s = await testStore();
  const [probed, other] = [await s.submit(job('a')), await s.submit(job('b'))];
  for (const request of [probed, other]) await s.start(request);
  const free = { state: 'Committed', container_count: 0 };
  expect(await s.end(probed, { failure: { kind: 'set_aside', message: 'no cgroups' } })).toMatchObject(free);
  expect(await s.end(other, { failure: { kind: 'start', message: 'broken' } })).toMatchObject(free);
  expect(whyClosed(await getRunner(s.db, 'r1'))).toBe('set aside (no cgroups)');
  expect(whyClosed(await s.db.write((tx) => setDraining(tx, 'r1', false)))).toBeNull();
});

test('a runner with a problem gets no job until it has passed', async () => {
  const s = await testStore();
  await s.db.write((tx) => checkIn(tx, 'r1', { ...REPORT, problem: 'disk full' }, false));
  const request = await s.submit();
  await s.place(request);
  expect((await s.container(request)).waiting_reason).toBe('waiting for a runner: r1 is set aside (disk full)');
  await s.db.write((tx) => checkIn(tx, 'r1', REPORT, false));
  expect((await s.container(request)).state).toBe('Locked');
});

test('a long shape group starts in order, and each of its containers has a waiting reason', async () => {
  const s = await testStore();
  const group = [];
  for (let n = 0; n < 30; n += 1) {
    group.push(await s.submit(job(`${n}`, { runtime_constraints: { vcpus: 2 } })));
    await s.place(group[n]);
  }
  expect((await s.container(group[29])).waiting_reason).toBe('waiting for 2 cores to come free');
  for (const request of group) {
    await s.start(request);
    expect((await s.exit(request)).outcome).toBe('succeeded');
  }
});

test('a runner of another protocol is told which side to upgrade', () => {
  expect(() => checkProtocol({ protocol: 0, version: '0.0.1' }, '0.1.0')).toThrow('upgrade the runner');
  expect(() => checkProtocol({ protocol: 99, version: '9.0.0' }, '0.1.0')).toThrow('upgrade the control process');
});
