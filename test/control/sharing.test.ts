import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { checkIn, setPresence } from '../../src/control/runners/presence.js';
import { holdGpus } from '../../src/control/sharing/ledger.js';
import { storePolicy } from '../../src/control/sharing/reload.js';
import { bookUnmanaged, reconcileInventory } from '../../src/control/sharing/unmanaged.js';
import { usageOf } from '../../src/control/sharing/usage.js';
import { parseDevices, parseQuery } from '../../src/host/gpu/nvidia-smi.js';
import { sharingSchema } from '../../src/model/sharing/limits.js';
import { usageQuerySchema } from '../../src/model/sharing/usage.js';
import { EventLog } from '../../src/store/events.js';
import { nvidiaSmiOutput } from '../support/gpus.js';
import { REPORT, temporaryFolder, testStore } from '../support/store.js';

const { list, query } = nvidiaSmiOutput([
  { id: 'a', model: 'A100', mib: 81_920, slices: ['3g.40gb', '3g.40gb'] },
  { id: 'b', model: 'A100', mib: 81_920 },
]);
const gpus = parseDevices(list, parseQuery(query), '');

async function sharedStore(policy = {}, vcpus = 8) {
  const s = await testStore();
  const setPolicy = (text) =>
    s.db.write((tx) => storePolicy(tx, { path: '', sharing: sharingSchema.parse(text), problem: null }));
  await s.db.write((tx) => checkIn(tx, 'r1', { ...REPORT, vcpus, gpus }, false));
  await setPolicy(policy);
  async function queue(fields = {}, owner?) {
    const request = await s.submit({ use_existing: false, ...fields }, owner);
    await s.place(request);
    return request;
  }
  const where = (request) =>
    s.container(request).then(({ waiting_reason, gpu_uuids, state }) => waiting_reason ?? (gpu_uuids.join() || state));
  return { ...s, setPolicy, queue, where };
}
const gpu = (constraint = { device_count: 1 }) => ({ runtime_constraints: { gpu: constraint } });

describe('quotas', () => {
  test('count a slice as its fraction, and a change takes effect at once', async () => {
    const s = await sharedStore({ defaults: { max_gpus: 1 } });
    const jobs = [await s.queue(gpu()), await s.queue(gpu()), await s.queue(gpu()), await s.queue()];
    expect(await Promise.all(jobs.map(s.where))).toEqual([
      'MIG-a0',
      'MIG-a1',
      "waiting for room in its user's quota of 1 GPU (max_gpus)",
      'Locked',
    ]);
    await s.setPolicy({ defaults: { max_gpus: 'unlimited' } });
    expect(await s.where(jobs[2])).toBe('GPU-b');
  });

  test.each([
    [{ max_gpus_per_container: 0.5 }, gpu({ vram: '70g' }), 'more than the 0.5 that its user may have in a container'],
    [{ gpu_kinds: 'slices' }, gpu({ devices: ['1'] }), 'slices only, by policy'],
    [{ mig_profile: '1g.10gb' }, gpu(), 'it needs 1 GPU (1g.10gb)'],
    [{ max_cores: 2 }, { runtime_constraints: { vcpus: 3 } }, "could never fit its user's quota of 2 cores"],
    [{ max_memory: '512m' }, {}, 'quota of 512 MiB of memory'],
    [{ max_priority: 300 }, { priority: 301 }, "its user's highest is 300"],
    [{ max_runtime: '1h' }, { scheduling_parameters: { max_run_time: '2h' } }, 'max_runtime of 3600 s'],
  ])('%j refuses %j at once', async (defaults, fields, message) => {
    await expect((await sharedStore({ defaults })).admit(fields)).rejects.toThrow(message);
  });

  test('hold the default priority, and a signal, to the highest', async () => {
    const s = await sharedStore({ defaults: { max_priority: 300 } });
    const request = await s.admit();
    expect([request.priority, (await s.steer(request, { name: 'setPriority', priority: 900 })).priority]).toEqual([
      300, 300,
    ]);
  });
});

test("one user's long queue does not block another's one job", async () => {
  const s = await sharedStore({}, 1);
  const hers = [];
  for (let count = 0; count < 30; count += 1) hers.push(await s.queue());
  const his = await s.queue({}, s.bob);
  await s.start(hers[0]);
  await s.exit(hers[0]);
  expect([await s.where(his), await s.where(hers[1])]).toEqual(['Locked', 'waiting for 1 core to come free']);
});

test('a higher priority preempts only what it needs, and at no cost in attempts', async () => {
  const s = await sharedStore();
  const yielding = { scheduling_parameters: { preemptible: true }, priority: 100 };
  const jobs = [
    await s.queue({ ...gpu(), priority: 100 }),
    await s.queue({ ...gpu(), ...yielding }),
    await s.queue({ ...gpu(), ...yielding }),
    await s.queue(yielding),
  ];
  for (const job of jobs) await s.start(job);
  const urgent = await s.queue({ ...gpu(), priority: 900 }, s.bob);
  await s.queue({ ...gpu(), priority: 100 }, s.bob);
  expect(await Promise.all(jobs.map(async (job) => (await s.container(job)).stop?.kind))).toEqual([
    undefined,
    undefined,
    'preempted',
    undefined,
  ]);
  expect(await s.where(urgent)).toBe('waiting for 1 GPU to come free');
  expect(await s.exit(jobs[2], 143)).toMatchObject({ state: 'Committed', container_count: 0 });
  expect(await s.where(urgent)).toBe('GPU-b');
});

test('a device is never held twice: not by the schema, not beside an unmanaged container, not on a lost runner', async () => {
  const s = await sharedStore();
  const card = gpu({ devices: ['1'] });
  const observation = {
    docker_id: 'a'.repeat(64),
    name: 'x',
    username: 'ann',
    type: 'docker',
    booking: null,
    gpu_uuids: ['GPU-b'],
    started_at: s.db.now(),
  };
  await s.db.write((tx) => reconcileInventory(tx, 'r1', { sightings: [observation], settled: [] }));
  const job = await s.queue(card);
  expect(await s.where(job)).toBe('waiting for 1 GPU (1) to come free');
  await s.db.write((tx) => reconcileInventory(tx, 'r1', { sightings: [], settled: [] }));
  await s.start(job);
  await expect(s.db.write((tx) => holdGpus(tx, 'other', 'r1', ['GPU-b'], 'ann'))).rejects.toThrow(/unique/i);
  await setPresence(s.store, s.runner.uuid, 'lost');
  const wish = { runner: 'r1', username: 'ann', type: 'docker', name: null, gpu: { devices: ['1'] } };
  expect(await s.db.write((tx) => bookUnmanaged(tx, wish))).toEqual({ waiting: 'waiting for r1, which is lost' });
});

describe('accounting', () => {
  test('has an interval for each state, priority and request, of which one pays', async () => {
    const s = await sharedStore();
    const hers = await s.submit();
    await s.start(hers);
    const his = await s.submit({}, s.bob);
    await s.steer(hers, { name: 'cancel' });
    await s.steer(his, { name: 'setPriority', priority: 7 });
    await s.exit(his);
    const intervals = await s.db.sql.selectFrom('intervals').selectAll().orderBy('started_at').execute();
    expect(
      intervals.map(({ username, state, priority, paying, ended_at }) =>
        [username, state, priority, paying, ended_at !== null].join(),
      ),
    ).toEqual([
      'alice,Locked,500,true,true',
      'alice,Running,500,true,true',
      'bob,Running,500,false,true',
      'bob,Running,500,true,true',
      'bob,Running,7,true,true',
    ]);
  });

  test('splits use between periods, and counts what reuse saved', async () => {
    const s = await sharedStore({ groups: { lab: { members: ['alice', 'bob'] } } });
    const first = await s.submit(gpu({ devices: ['1'] }));
    await s.start(first);
    await s.exit(first);
    const [started_at, ended_at] = ['2020-01-31T22:00:00.000000000Z', '2020-02-01T01:00:00.000000000Z'];
    await s.db.sql.updateTable('intervals').set({ started_at, ended_at }).where('state', '=', 'Running').execute();
    await s.db.sql.updateTable('containers').set({ started_at, finished_at: ended_at }).execute();
    await s.submit(gpu({ devices: ['1'] }), s.bob);
    const usage = (actor, text) => usageOf(s.db, actor, usageQuerySchema.parse(text));
    expect(await usage(s.alice, { by: 'group', per: 'month', since: '2020-01-01', until: '2020-03-01' })).toMatchObject(
      [
        { period: '2020-01-01', name: 'lab', gpu_hours: 2, core_hours: 2 },
        { period: '2020-02-01', name: 'lab', gpu_hours: 1 },
      ],
    );
    expect(await usage(s.bob, {})).toMatchObject([
      { name: 'bob', gpu_hours: 0, saved_gpu_hours: 3, saved_core_hours: 3 },
    ]);
  });
});

describe('the event log', () => {
  test('cuts a long event with a mark, and a reader follows it through rotations', async () => {
    const folder = temporaryFolder();
    const log = new EventLog(`${folder}/events`, async () => {}, 3000);
    log.append({ time: 't', type: 'long', message: '😀'.repeat(50_000) });
    await log.written;
    expect(readFileSync(`${folder}/events`).length).toBeLessThanOrEqual(4096);
    let { events, cursor } = await log.read();
    expect(events).toEqual([{ time: 't', type: 'long', message: expect.stringMatching(/^(😀)+…$/u), truncated: true }]);
    const seen = [];
    for (let n = 0; n < 100; n += 1) {
      log.append({ time: 't', type: 'x'.repeat(500), n });
      await log.written;
      while (n % 10 === 9 && seen.length <= n) {
        ({ events, cursor } = await log.read(cursor));
        seen.push(...events.map((event) => event.n));
      }
    }
    expect([seen, readdirSync(folder).length]).toEqual([Array.from({ length: 100 }, (_, n) => n), 6]);
  });

  test('fails no job when it cannot be written', async () => {
    const s = await testStore();
    mkdirSync(`${s.folder}/events.jsonl`);
    const errors = [];
    s.events.onError = (error) => errors.push(error.code);
    const request = await s.submit();
    await s.start(request);
    expect((await s.exit(request)).outcome).toBe('succeeded');
    await s.events.written;
    expect(errors).toContain('EISDIR');
  });
});
