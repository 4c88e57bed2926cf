import { describe, expect, test } from 'vitest';
import { unfinishedWork } from '../../src/control/cluster/repair.js';
import { reconcileLimits } from '../../src/control/sharing/enforcement.js';
import { storePolicy } from '../../src/control/sharing/reload.js';
import { addUser, issueToken } from '../../src/control/users/users.js';
import { sharingSchema } from '../../src/model/sharing/limits.js';
import { testApi } from '../support/api.js';

// Nothing is sent here: the messages stay in the database, since no workflow runs.
const HOOK = 'https://chat.lab.test/hooks/s3cret';
const BASE = '/berth/v1/notifications';
const JOB = { state: 'Committed', container_image: 'image' };
const on = (...events) => ({ notify: { on: events, to: [HOOK] } });

async function site(policy = { webhookHosts: ['chat.lab.test'], sendsMail: true }) {
  const { s, call, tokens } = await testApi();
  Object.assign(s.db.policy, policy);
  const post = (url, body) => call(tokens.alice, 'POST', url, body);
  const rows = () => s.db.sql.selectFrom('notifications').selectAll().orderBy('created_at').execute();
  const reports = async () => (await rows()).map(({ message }) => message);
  return {
    ...s,
    call,
    tokens,
    post,
    rows,
    reports,
    statuses: async () => (await reports()).map(({ status }) => status),
    refusal: async (notify) => (await post('/berth/v1/check', { ...JOB, notify })).json().errors?.[0],
    async batch(count, fields) {
      const requests = Array.from({ length: count }, (_, at) => ({ ...JOB, name: `job${at}`, command: [`${at}`] }));
      return (await post('/berth/v1/batches', { name: 'sweep', requests, ...fields })).json();
    },
    async run(request, code) {
      const satisfied = await s.satisfy(request);
      await s.start(satisfied);
      return s.exit(satisfied, code);
    },
  };
}

describe('a job', () => {
  test.each([
    [['end'], 0, ['succeeded']],
    [['failure'], 0, []],
    [['start'], 1, ['started']],
    [['end', 'failure'], 1, ['failed']],
    [['start', 'end'], 0, ['started', 'succeeded']],
  ])('that asks for %j and exits with %i sends %j', async (events, code, expected) => {
    const s = await site();
    await s.run(await s.admit(on(...events)), code);
    expect(await s.statuses()).toEqual(expected);
    expect(await s.db.sql.selectFrom('subscriptions').selectAll().execute()).toEqual([]);
  });

  test('that is retried starts once and ends once', async () => {
    const s = await site();
    const request = await s.admit({ ...on('start', 'end', 'failure'), retry_exit_codes: [75] });
    await s.run(request, 75);
    await s.run(request, 0);
    expect(await s.statuses()).toEqual(['started', 'succeeded']);
  });

  test('is reused whatever it asks for, and says so in place of a start', async () => {
    const s = await site();
    const first = await s.run(await s.admit(), 0);
    for (const events of [['start', 'end'], ['start'], ['failure']])
      expect((await s.submit(on(...events))).container_uuid).toBe(first.container_uuid);
    expect(await s.reports()).toMatchObject(Array(2).fill({ status: 'succeeded', reused: true }));
  });

  test("that joins another user's running container starts then, and only its own user is told", async () => {
    const s = await site();
    const first = await s.submit({ name: 'theirs' }, s.bob);
    await s.start(first);
    await s.reconcile(await s.submit({ name: 'mine', ...on('start') }));
    expect(await s.rows()).toMatchObject([{ user_uuid: s.alice.uuid, message: { name: 'mine', status: 'started' } }]);
  });

  test('that is cancelled has ended, once, and has not failed', async () => {
    const s = await site();
    for (const events of [['end'], ['start', 'failure']]) {
      const request = await s.submit(on(...events));
      for (const name of ['cancel', 'kill']) await s.steer(request, { name });
    }
    expect(await s.statuses()).toEqual(['cancelled']);
    expect(await unfinishedWork(s.db)).toContainEqual({ uuid: s.alice.uuid, workflowId: `notify-${s.alice.uuid}` });
  });

  test('that is run again notifies only if the rerun asks', async () => {
    const s = await site();
    const first = await s.run(await s.admit(on('end')), 0);
    for (const body of [{}, on('failure')])
      await s.run((await s.post(`/berth/v1/jobs/${first.uuid}/rerun`, body)).json(), 1);
    expect(await s.statuses()).toEqual(['succeeded', 'failed']);
  });
});

describe('a batch', () => {
  test('sends one start and one summary, which links to what failed', async () => {
    const s = await site();
    const { uuid, requests } = await s.batch(4, on('start', 'failure'));
    await s.run(requests[0], 0);
    await s.run(requests[1], 2);
    await s.steer(requests[2], { name: 'cancel' });
    expect(await s.statuses()).toEqual(['started']);
    await s.run(requests[3], 0);
    expect((await s.reports()).slice(1)).toMatchObject([
      {
        ...{ kind: 'batch', uuid, name: 'sweep', status: 'failed', linked_uuid: requests[1].uuid },
        counts: { succeeded: 2, failed: 1, cancelled: 1 },
        failures: [{ name: 'job1', reason: 'the command exited with code 2' }],
      },
    ]);
    const listed = await s.call(s.tokens.alice, 'GET', `${BASE}?subject=${requests[0].uuid}`);
    expect(listed.json().items).toHaveLength(2);
  });

  test('that is submitted twice with one key, and cancelled, sends one message', async () => {
    const s = await site();
    const body = { requests: [JOB, JOB], ...on('end') };
    const submit = () => s.call(s.tokens.alice, 'POST', '/berth/v1/batches', body, { 'idempotency-key': 'k' });
    const [{ uuid }, again] = [(await submit()).json(), (await submit()).json()];
    expect(again.uuid).toBe(uuid);
    await s.post(`/berth/v1/batches/${uuid}/cancel`);
    expect(await s.reports()).toMatchObject([{ status: 'cancelled', counts: { cancelled: 2 } }]);
  });

  test('that is stored in parts sends one summary when it is cancelled', async () => {
    const s = await site();
    const { uuid } = await s.batch(150, on('end'));
    await s.post(`/berth/v1/batches/${uuid}/cancel`);
    expect(await s.reports()).toMatchObject([{ status: 'cancelled', counts: { cancelled: 150 } }]);
  });

  test('of one request is reported as that job', async () => {
    const s = await site();
    await s.run((await s.batch(1, { name: null, ...on('end') })).requests[0], 0);
    expect(await s.reports()).toMatchObject([{ kind: 'job', name: 'job0', status: 'succeeded', reused: false }]);
  });
});

describe('recipients', () => {
  test('that the site cannot reach are refused at the submit, with the cause', async () => {
    const s = await site({});
    expect(await s.refusal({})).toContain('berth notify set');
    expect(await s.refusal({ to: ['a@lab.test'] })).toContain('this site sends no e-mail');
    expect(await s.refusal({ to: [HOOK] })).toContain('this site allows no webhooks');
    expect((await s.batch(2, on('end'))).errors[0]).toContain('this site allows no webhooks');
    expect((await s.call(s.tokens.alice, 'PUT', `${BASE}/recipients`, { to: [HOOK] })).statusCode).toBe(422);
    expect(await s.db.sql.selectFrom('container_requests').select('uuid').execute()).toEqual([]);
  });

  test('must be well formed and on a listed host, and no refusal repeats the secret', async () => {
    const s = await site();
    for (const url of [HOOK, 'https://CHAT.lab.test:443/s3cret'])
      expect(await s.refusal({ to: [url] })).toBeUndefined();
    for (const [to, cause] of [
      ['https://chat.lab.test:8443/s3cret', 'webhook_hosts (chat.lab.test)'],
      ['https://chat.lab.test.other.test/s3cret', 'webhook_hosts'],
      ['https://chat.lab.test@other.test/s3cret', 'webhook_hosts'],
      ['ftp://chat.lab.test/s3cret', 'begins with http'],
      ['chat.lab.test/s3cret', 'expected an e-mail address'],
      ['a@lab.test, b@lab.test', 'expected an e-mail address'],
      ['a@lab.test\r\nBcc: b@lab.test', 'expected an e-mail address'],
    ]) {
      const refusal = await s.refusal({ to: [to] });
      expect(refusal).toContain(cause);
      expect(refusal).not.toContain('s3cret');
    }
  });

  test('that are stored are the default, and no other user or admin sees them', async () => {
    const s = await site();
    const stored = await s.call(s.tokens.alice, 'PUT', `${BASE}/recipients`, { to: [HOOK, 'a@lab.test', HOOK] });
    expect(stored.json()).toEqual({ to: ['https://chat.lab.test/…', 'a@lab.test'] });
    const { uuid } = await s.run(await s.admit({ notify: {} }), 0);
    expect((await s.rows()).map(({ recipient }) => recipient)).toEqual([HOOK, 'a@lab.test']);

    const admin = await s.db.write(async (tx) => issueToken(tx, (await addUser(tx, 'root', true)).uuid));
    for (const url of [BASE, `${BASE}?subject=${uuid}`, `${BASE}/recipients`, `/berth/v1/jobs/${uuid}`]) {
      expect((await s.call(s.tokens.alice, 'GET', url)).body).not.toContain('s3cret');
      for (const token of [s.tokens.bob, admin])
        expect((await s.call(token, 'GET', url)).body).not.toContain('lab.test');
    }
  });
});

test("the policy's warning has the job's name of the user who is charged, or else its image and id", async () => {
  const s = await site();
  const sharing = sharingSchema.parse({ defaults: { max_runtime: '1h', warning_time: '30m' } });
  await s.db.write((tx) => storePolicy(tx, { path: '', sharing, problem: null }));
  for (const name of ['train', null]) {
    const job = { command: [String(name)] };
    const request = await s.submit({ ...job, name });
    await s.submit({ ...job, name: 'theirs' }, s.bob);
    await s.start(request);
    const step = await s.db.write(async (tx) => {
      const started_at = new Date(Date.now() - 45 * 60_000).toISOString();
      await tx.sql.updateTable('containers').set({ started_at }).where('uuid', '=', request.container_uuid).execute();
      return reconcileLimits(tx, request.container_uuid, undefined);
    });
    expect(step).toMatchObject({ next: 'warn', user: 'alice', name: name ?? `image ${request.uuid.slice(-10)}` });
  }
});
