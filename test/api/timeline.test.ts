import { describe, expect, test } from 'vitest';
import { markExited } from '../../src/control/containers/exit.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { checkIn } from '../../src/control/runners/presence.js';
import { storePolicy } from '../../src/control/sharing/reload.js';
import { addUser, issueToken } from '../../src/control/users/users.js';
import { startWorkspace } from '../../src/control/workspaces/records.js';
import { parseDevices, parseQuery } from '../../src/host/gpu/nvidia-smi.js';
import { sharingSchema } from '../../src/model/sharing/limits.js';
import { later } from '../../src/model/time.js';
import { GIB } from '../../src/model/units.js';
import { testApi } from '../support/api.js';
import { nvidiaSmiOutput } from '../support/gpus.js';
import { REPORT } from '../support/store.js';

const HOUR = 3600_000;
const { list, query } = nvidiaSmiOutput(['a', 'b'].map((id) => ({ id, model: 'A100', mib: 81_920 })));

/** One runner with two GPUs, and an admin. */
async function cluster(policy = {}, problem = null) {
  const { s, call, tokens } = await testApi();
  const admin = await s.db.write(async (tx) => {
    await checkIn(tx, 'r1', { ...REPORT, vcpus: 8, gpus: parseDevices(list, parseQuery(query), '') }, false);
    await storePolicy(tx, { path: '/etc/policy.yaml', sharing: sharingSchema.parse(policy), problem });
    return issueToken(tx, (await addUser(tx, 'root', true)).uuid);
  });
  const as = (user, method, path, body?) => call({ ...tokens, admin }[user], method, `/berth/v1/${path}`, body);
  async function started(request) {
    await s.place(request);
    if ((await s.container(request)).state === 'Locked') await s.start(request);
    return request;
  }
  async function job(owner, name, device_count, hours?) {
    const needs = { runtime_constraints: { gpu: { device_count } } };
    const limit = { scheduling_parameters: hours ? { max_run_time: hours * 3600 } : {} };
    return started(await s.submit({ name, use_existing: false, ...needs, ...limit }, s[owner]));
  }
  const timeline = async (user, search = '') => (await as(user, 'GET', `timeline${search}`)).json();
  const r1 = async (user, search?) => (await timeline(user, search)).runners[0];
  return { s, as, started, job, timeline, r1 };
}

const hoursTo = (time) => time && Math.round((Date.parse(time) - Date.now()) / HOUR) + 0;
const brief = ({ spans }) => spans.map((span) => [span.name, span.user, span.state, span.gpus, hoursTo(span.end)]);

describe('the timeline', () => {
  test('has what ran, what runs until when, the reservation, and where waiting jobs will go', async () => {
    const { s, job, r1 } = await cluster();
    await s.exit(await job('alice', 'early', 2));
    await job('alice', 'train', 1, 3);
    const large = await job('bob', 'large', 2, 2);
    await job('bob', 'endless', 2);
    const runner = await r1('admin');
    expect(brief(runner)).toEqual([
      ['early', 'alice', 'ended', [0, 1], 0],
      ['train', 'alice', 'running', [0], 3],
      ['large', 'bob', 'expected', [0, 1], 5],
      ['endless', 'bob', 'expected', [0, 1], null],
    ]);
    expect(runner.reservation).toMatchObject({ user: 'bob', name: 'large', request_uuid: large.uuid });
    expect([hoursTo(runner.reservation.at), runner.cut_at, runner.closed]).toEqual([3, null, null]);
  });

  test('and the queue are empty on an idle cluster', async () => {
    const { as, r1 } = await cluster();
    expect(await r1('bob')).toMatchObject({ gpus: { length: 2 }, spans: [], reservation: null });
    expect((await as('bob', 'GET', 'queue')).json().items).toEqual([]);
  });

  test('ends a job at its exit, while its files are still being stored', async () => {
    const { s, job, r1 } = await cluster();
    const container = await s.container(await job('alice', 'train', 1, 3));
    await s.db.write((tx) => markExited(tx, container));
    expect(brief(await r1('alice'))).toEqual([['train', 'alice', 'ended', [0], 0]]);
  });

  test('has the hold of a stopped workspace, and an allocation', async () => {
    const { s, as, started, r1 } = await cluster({ defaults: { gpu_hold_after_stop: '2h' } });
    const spec = { name: 'dev', container_image: 'image', runtime_constraints: { gpu: { device_count: 1 } } };
    const { request_uuid } = await s.db.write((tx) => startWorkspace(tx, s.alice, spec, {}));
    await s.exit(await started(await s.satisfy(await loadRequest(s.db, request_uuid))));
    await as('bob', 'POST', 'gpus/allocate', { username: 'bob', name: 'compose' });
    expect(brief(await r1('alice'))).toEqual([
      ['dev', 'alice', 'ended', [0], 0],
      ['dev', 'alice', 'held', [0], 2],
      [null, 'bob', 'allocated', [1], null],
    ]);
  });

  test("shows neither the names nor the ids of another user's jobs", async () => {
    const { s, job, timeline } = await cluster();
    await s.exit(await job('alice', 'secret-1', 2));
    await job('alice', 'secret-2', 1, 3);
    await job('alice', 'secret-3', 2, 1);
    const seen = await timeline('bob');
    expect(seen.runners[0].spans.map(({ user }) => user)).toEqual(['alice', 'alice', 'alice']);
    expect(seen.runners[0].reservation.user).toBe('alice');
    expect(JSON.stringify(seen)).not.toMatch(/secret|-xvhdp-|-dz642-/);
  });

  test("shows a user only their own jobs if the policy says so, and an admin everybody's", async () => {
    const { job, timeline, r1 } = await cluster({ shared_queue: false });
    await job('alice', 'hers', 1, 3);
    await job('bob', 'his', 1, 1);
    await job('alice', 'next', 2, 1);
    const seen = await timeline('bob');
    expect([seen.private, brief(seen.runners[0])]).toEqual([true, [['his', 'bob', 'running', [1], 1]]]);
    expect(JSON.stringify(seen)).not.toContain('alice');
    expect((await r1('admin')).spans).toHaveLength(3);
  });

  test('reaches back as far as asked, and says where it leaves out too many jobs', async () => {
    const { s, job, r1 } = await cluster();
    const request = await job('alice', 'first', 1);
    await s.exit(request);
    const row = await s.container(request);
    const endOf = (index) => later(row.finished_at, -HOUR - index * 60_000);
    await s.db.write(async (tx) => {
      for (let index = 0; index < 1005; index++) {
        const times = { started_at: later(endOf(index), -1000), finished_at: endOf(index), exited_at: null };
        await tx.sql
          .insertInto('containers')
          .values({ ...row, ...times, uuid: tx.newUuid('container') })
          .execute();
      }
    });
    expect(await r1('bob', '?hours=0.5')).toMatchObject({ spans: { length: 1 }, cut_at: null });
    expect(await r1('bob', '?hours=24')).toMatchObject({ spans: { length: 1000 }, cut_at: endOf(998) });
  });

  test.each([
    ['hours=0', 422, 'hours'],
    ['hours=169', 422, 'hours'],
    ['runner=r9', 404, 'there is no runner r9'],
  ])('refuses %s', async (search, status, words) => {
    const reply = await (await cluster()).as('bob', 'GET', `timeline?${search}`);
    expect([reply.statusCode, reply.json().errors[0]]).toEqual([status, expect.stringContaining(words)]);
  });
});

describe('for admins only', () => {
  const policy = {
    defaults: { max_gpus: 2, max_storage: '1g', container_types: { compose: 0 } },
    users: { alcie: { max_gpus: 'unlimited' }, bob: { max_gpus: 1 } },
    webhook: 'https://chat.invalid/hooks/secret',
  };

  test("the policy in force, with its warnings and without its webhook's address", async () => {
    const { as } = await cluster(policy, 'line 3 is not YAML');
    const reply = await as('admin', 'GET', 'policy');
    expect(reply.json()).toMatchObject({
      path: '/etc/policy.yaml',
      problem: 'line 3 is not YAML',
      warnings: [expect.stringContaining('there is no user "alcie"')],
      site: { shared_queue: true, webhook: 'set' },
      defaults: { max_gpus: 2, max_storage: GIB, 'container_types.compose': 0 },
      users: [{ name: 'alcie', limits: { max_gpus: 'unlimited' } }, { name: 'bob' }],
    });
    expect(reply.body).not.toContain('secret');
    expect((await as('alice', 'GET', 'policy')).statusCode).toBe(403);
  });

  test("every user's limits and use", async () => {
    const { as, job } = await cluster(policy);
    await job('alice', 'train', 2);
    const { items } = (await as('admin', 'GET', 'limits/all')).json();
    const gpusOf = ({ limits }) => limits.find(({ name }) => name === 'max_gpus');
    expect(items.map((one) => [one.user, one.is_admin, gpusOf(one).used, gpusOf(one).source])).toEqual([
      ['alice', false, 2, 'defaults'],
      ['bob', false, 0, 'user bob'],
      ['root', true, 0, 'defaults'],
    ]);
    expect((await as('alice', 'GET', 'limits/all')).statusCode).toBe(403);
  });
});
