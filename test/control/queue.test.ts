import { describe, expect, test } from 'vitest';
import { recordPause } from '../../src/control/containers/reconcile.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { requestView } from '../../src/control/requests/view.js';
import { explainRequest } from '../../src/control/requests/why.js';
import { checkIn } from '../../src/control/runners/presence.js';
import { headsOf, queueGroups } from '../../src/control/scheduling/queue-heads.js';
import { storePolicy } from '../../src/control/sharing/reload.js';
import { startWorkspace } from '../../src/control/workspaces/records.js';
import { parseDevices, parseQuery } from '../../src/host/gpu/nvidia-smi.js';
import { STATUSES } from '../../src/model/requests/states.js';
import { sharingSchema } from '../../src/model/sharing/limits.js';
import { GIB } from '../../src/model/units.js';
import { testApi } from '../support/api.js';
import { nvidiaSmiOutput } from '../support/gpus.js';
import { REPORT } from '../support/store.js';

const { list, query } = nvidiaSmiOutput(['a', 'b'].map((id) => ({ id, model: 'A100', mib: 81_920 })));

/** One runner with 8 cores and two GPUs. */
async function lab(policy = {}) {
  const { s, call, tokens } = await testApi();
  await s.db.write(async (tx) => {
    await checkIn(
      tx,
      'r1',
      { ...REPORT, features: ['disk_limit'], vcpus: 8, gpus: parseDevices(list, parseQuery(query), '') },
      false,
    );
    await storePolicy(tx, { path: '', sharing: sharingSchema.parse(policy), problem: null });
  });
  async function queue(owner, { gpus, cores, hours, preemptible, ...fields } = {}) {
    const runtime_constraints = { vcpus: cores, ...(gpus && { gpu: { device_count: gpus } }) };
    const scheduling_parameters = { preemptible, ...(hours && { max_run_time: hours * 3600 }) };
    const request = await s.submit(
      { use_existing: false, runtime_constraints, scheduling_parameters, ...fields },
      owner,
    );
    await s.place(request);
    if ((await s.container(request)).state === 'Locked') await s.start(request);
    return request;
  }
  return {
    ...s,
    queue,
    stateOf: async (request) => (await s.container(request)).state,
    why: async (request) => (await explainRequest(s.store, await loadRequest(s.db, request.uuid))).reasons.join('\n'),
    get: async (user, path) => (await call(tokens[user], 'GET', path)).json(),
  };
}

describe('backfill', () => {
  test('finds a short job behind many long ones of the same size', async () => {
    const s = await lab();
    await s.queue(s.alice, { gpus: 1, hours: 3 });
    await s.queue(s.bob, { gpus: 2, hours: 1 });
    const later = [];
    for (const hours of [...Array(25).fill(4), 2]) later.push(await s.queue(s.bob, { gpus: 1, hours }));
    expect(await Promise.all(later.map(s.stateOf))).toEqual([...Array(25).fill('Queued'), 'Running']);
  });

  test("reads the first of each group and, of too many, each user's first", async () => {
    const s = await lab();
    const waiting = async (owner, hours, priority = 500) =>
      (await s.queue(owner, { cores: 8, hours, priority })).container_uuid;
    await waiting(s.alice, 9);
    const long = [];
    for (let n = 0; n < 11; n++) long.push(await waiting(s.alice, 1, n === 7 ? 900 : 500));
    const short = [await waiting(s.alice, 2), await waiting(s.alice, 2), await waiting(s.alice, 2)];
    const bobs = await waiting(s.bob, 1, 1);
    const read = async (most) => (await headsOf(s.db, await queueGroups(s.db), 2, most)).map(({ uuid }) => uuid).sort();
    expect(await read(99)).toEqual([long[7], long[0], short[0], short[1], bobs].sort());
    expect(await read(2)).toEqual([long[7], bobs].sort());
  });

  test('stops a preemptible job in a gap when the job that it passed can start, at no cost in attempts', async () => {
    const s = await lab();
    const running = await s.queue(s.alice, { gpus: 1, hours: 3 });
    const large = await s.queue(s.bob, { gpus: 2 });
    const filler = await s.queue(s.bob, { gpus: 1, hours: 99, preemptible: true });
    expect(await s.container(filler)).toMatchObject({ state: 'Running', stop: null });
    await s.exit(running);
    expect((await s.container(filler)).stop).toMatchObject({
      kind: 'preempted',
      message: expect.stringContaining('gap'),
    });
    expect(await s.exit(filler, 143)).toMatchObject({ state: 'Committed', container_count: 0 });
    expect(await s.stateOf(large)).toBe('Locked');
  });

  test("learns a job's length from its user's like jobs that succeeded", async () => {
    const s = await lab();
    const train = (seed, owner = s.alice) => s.queue(owner, { command: ['python', 'train.py', `--seed=${seed}`] });
    async function runFor(hours, request, code) {
      const finishedAt = new Date(Date.parse((await s.container(request)).started_at) + hours * 3600_000).toISOString();
      await s.exit(request, code, { finishedAt });
    }
    await runFor(2, await train(1), 0);
    await runFor(0.01, await train(2), 1);
    await train(3);
    await train(3, s.bob);
    await s.queue(s.alice, { command: ['python', 'eval.py'] });
    const { items } = await s.get('alice', '/berth/v1/queue');
    const hours = items.map(
      ({ started_at, expected_end }) => expected_end && (Date.parse(expected_end) - Date.parse(started_at)) / 3600_000,
    );
    expect(hours).toEqual([2, null, null]);
  });

  test('gives a GPU job its share of the machine where the policy says so, and keeps what it asks for', async () => {
    const s = await lab({ users: { alice: { gpu_share: true } } });
    const granted = async (...job) => (await s.container(await s.queue(...job))).runtime_constraints;
    expect(await granted(s.alice, { gpus: 1 })).toMatchObject({ vcpus: 4, ram: 4 * GIB });
    expect(await granted(s.alice, { gpus: 2, cores: 3 })).toMatchObject({ vcpus: 3, ram: 8 * GIB });
    expect(await granted(s.alice)).toMatchObject({ vcpus: 1, ram: GIB });
    expect(await granted(s.bob, { gpus: 1 })).toMatchObject({ vcpus: 1, ram: GIB });
  });
});

test('disk space is booked until the job has ended', async () => {
  const s = await lab();
  const writing = (disk) => s.queue(s.alice, { runtime_constraints: { disk } });
  const [first, second, plain] = [await writing('60g'), await writing('60g'), await s.queue()];
  expect((await s.container(second)).waiting_reason).toBe('waiting for 60 GiB of disk space to come free');
  expect(await s.stateOf(plain)).toBe('Running');
  await s.exit(first);
  expect(await s.stateOf(second)).toBe('Locked');
});

describe('a user who waits', () => {
  async function busy(policy?) {
    const s = await lab(policy);
    const secret = await s.queue(s.alice, { gpus: 1, hours: 3, name: 'secret', command: ['secret'] });
    return { s, secret, own: await s.queue(s.bob, { gpus: 2, cores: 2, hours: 1, name: 'mine' }) };
  }

  test("sees everybody's jobs, with no name or id but their own", async () => {
    const { s, secret, own } = await busy();
    const queue = await s.get('bob', '/berth/v1/queue');
    expect(queue.items).toMatchObject([
      { user: 'alice', status: 'running', gpus: 1, vcpus: 1, time_limit: 10_800, name: null, request_uuid: null },
      {
        user: 'bob',
        status: 'queued',
        gpus: 2,
        vcpus: 2,
        place: 1,
        name: 'mine',
        request_uuid: own.uuid,
        runners: ['r1'],
      },
    ]);
    expect(queue.items[1].expected_start).toBe(queue.items[0].expected_end);
    expect(JSON.stringify(queue)).not.toMatch(new RegExp(`secret|${secret.uuid}|${secret.container_uuid}`));
  });

  test('is told when, who is in the way, and what would start now', async () => {
    const { s, own } = await busy();
    expect((await s.why(own)).split('\n').slice(0, 4)).toEqual([
      'It is queued, with 0 jobs ahead of it: waiting for 2 GPUs to come free.',
      expect.stringMatching(/^It is expected to start in (3h|2h 59m), at \S+Z, on r1\.$/),
      expect.stringMatching(/^GPU 0 on r1: a job of alice, which ends in .* at the latest\.$/),
      'It would start now with "--gpus 1".',
    ]);
    expect((await s.get('alice', `/berth/v1/jobs/${own.uuid}/prospect`)).errors).toBeDefined();
  });

  test('learns nothing of others if the policy hides them', async () => {
    const { s, own } = await busy({ shared_queue: false });
    expect(await s.get('bob', '/berth/v1/queue')).toMatchObject({ private: true, items: [{ name: 'mine' }] });
    expect(await s.why(own)).toContain('a job of another user');
  });

  test("is told of a stopped workspace's hold, and of a job with no end", async () => {
    const s = await lab({ defaults: { gpu_hold_after_stop: '30m' } });
    const spec = {
      name: 'dev',
      container_image: 'image',
      runtime_constraints: { gpu: { device_count: 1 }, host_folders: false },
    };
    const workspace = await s.satisfy({
      uuid: (await s.db.write((tx) => startWorkspace(tx, s.alice, spec, {}))).request_uuid,
    });
    await s.start(workspace);
    await s.exit(workspace);
    await s.queue(s.bob, { gpus: 1 });
    const [one, two] = [await s.queue(s.bob, { gpus: 1 }), await s.queue(s.bob, { gpus: 2 })];
    expect(await s.why(one)).toMatch(
      /start in (30m|29m).*\nGPU 0 on r1: the hold of a stopped workspace of alice, which ends in/,
    );
    expect(await s.why(two)).toMatch(/cannot be foreseen.*GPU 1 on r1: a job of yours, with no end in sight/s);
  });
});

test('requests are listed by status and by runner', async () => {
  const s = await lab();
  const [paused, done, failed] = [await s.queue(), await s.queue(), await s.queue()];
  await s.db.write((tx) => recordPause(tx, paused.container_uuid, true));
  await s.exit(done);
  await s.exit(failed, 1);
  const [starting, pausedInQueue] = [await s.submit({ command: ['x'] }), await s.queue(s.alice, { cores: 8 })];
  await s.place(starting);
  await s.steer(pausedInQueue, { name: 'pause' });
  const all = [paused, done, failed, starting, pausedInQueue, await s.queue(), await s.queue(s.alice, { cores: 8 })];
  all.push(
    await s.admit(),
    await s.admit({ state: 'Uncommitted' }),
    await s.submit({ priority: 0, command: ['held'] }),
  );
  const views = await Promise.all(all.map(async ({ uuid }) => requestView(s.db, await loadRequest(s.db, uuid))));
  expect(views.map(({ status }) => status).join(' ')).toBe(
    'paused succeeded failed starting paused running queued waiting draft held',
  );
  const listed = async (query) =>
    (await s.get('alice', `/arvados/v1/container_requests?${query}`)).items.map(({ uuid }) => uuid).sort();
  const uuids = (wanted) =>
    views
      .filter(wanted)
      .map(({ uuid }) => uuid)
      .sort();
  for (const status of STATUSES)
    expect([status, await listed(`status=${status}`)]).toEqual([status, uuids((view) => view.status === status)]);
  expect(await listed('runner=r1')).toEqual(uuids(({ attempts }) => attempts[0]?.runner));
  expect((await s.get('alice', '/arvados/v1/container_requests?status=runing')).errors[0]).toContain('status');
});
