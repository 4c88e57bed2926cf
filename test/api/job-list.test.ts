import { expect, test } from 'vitest';
import { loadRequest } from '../../src/control/requests/rows.js';
import { addUser, issueToken } from '../../src/control/users/users.js';
import { testApi } from '../support/api.js';

async function listApi() {
  const { s, call, tokens } = await testApi();
  const admin = await s.db.write(async (tx) => issueToken(tx, (await addUser(tx, 'root', true)).uuid));
  const get = async (path, token = tokens.alice) => (await call(token, 'GET', `/berth/v1/${path}`)).json();
  const list = (query = {}, token = tokens.alice) => get(`job_list?${new URLSearchParams(query)}`, token);
  const titles = async (query?, token?) => (await list(query, token)).items.map(({ title }) => title);
  async function batch(name, members, token = tokens.alice) {
    const requests = members.map((fields) => ({ state: 'Committed', container_image: 'image', ...fields }));
    const stored = (await call(token, 'POST', '/berth/v1/batches', { name, requests })).json();
    const rows = [];
    for (const request of stored.requests) rows.push(await s.satisfy(request));
    return { uuid: stored.uuid, rows };
  }
  return { s, call, tokens: { ...tokens, admin }, get, list, titles, batch };
}

const seeds = (count, fields = {}) =>
  Array.from({ length: count }, (_, seed) => ({ name: `job[${seed}]`, command: ['run', `seed=${seed}`], ...fields }));

test('a batch is one row, whose status and progress follow its jobs', async () => {
  const { s, list, titles, batch } = await listApi();
  const { uuid, rows } = await batch('sweep', seeds(4));
  const row = async () => (await list()).items[0];
  expect((await list()).items).toMatchObject([{ uuid, title: 'sweep', status: 'queued', started_at: null }]);

  for (const [at, code] of [0, 1].entries()) {
    await s.start(rows[at]);
    await s.exit(rows[at], code);
  }
  await s.start(rows[2]);
  expect(await row()).toMatchObject({
    status: 'running',
    started_at: (await s.container(rows[0])).started_at,
    finished_at: null,
    progress: { total: 4, running: 1, ended: { succeeded: 1, failed: 1, cancelled: 0 } },
  });
  for (const status of ['running', 'failed', 'unfinished']) expect(await titles({ status })).toEqual(['sweep']);
  expect(await titles({ status: 'cancelled' })).toEqual([]);
  expect(await titles({ batch: uuid, status: 'failed' })).toEqual(['job[1]']);

  await s.exit(rows[2]);
  await s.steer(rows[3], { name: 'cancel' });
  await s.reconcile(rows[3]);
  expect(await row()).toMatchObject({
    status: 'failed',
    finished_at: (await loadRequest(s.db, rows[3].uuid)).modified_at,
    progress: { running: 0, ended: { succeeded: 2, failed: 1, cancelled: 1 } },
  });
  expect(await titles({ status: 'unfinished' })).toEqual([]);
});

test('a job shows its GPUs, times and note, also when it came as a batch of one', async () => {
  const { s, list, batch } = await listApi();
  const first = await s.submit({ command: ['echo', 'hi'] });
  await s.start(first);
  await s.exit(first);
  const [again] = (await batch('one', [{ name: 'again', command: ['echo', 'hi'] }])).rows;
  await s.admit({ state: 'Uncommitted', runtime_constraints: { gpu: { device_count: 2 } } });
  const { started_at, finished_at } = await s.container(first);
  expect((await list()).items).toMatchObject([
    { status: 'draft', gpus: 2, started_at: null, finished_at: null },
    { uuid: again.uuid, title: 'again', note: 'reused', progress: null },
    { title: 'image echo hi', user: 'alice', status: 'succeeded', gpus: 0, started_at, finished_at, note: 'on r1' },
  ]);
});

test('a search needs every word, takes each as plain text, and looks into batches', async () => {
  const { s, titles, batch } = await listApi();
  const train = await s.submit({ name: 'Train 50%', command: ['python', 'fit.py', 'say "hi"'] });
  await s.start(train);
  await s.submit({ name: 'other_one', container_image: 'pytorch' });
  await batch('sweep', seeds(3));
  for (const [query, expected] of [
    [{ q: 'train' }, ['Train 50%']],
    [{ q: ' PYTHON  fit.py ' }, ['Train 50%']],
    [{ q: 'python torch' }, []],
    [{ q: 'torch' }, ['other_one']],
    [{ q: '%' }, ['Train 50%']],
    [{ q: '_' }, ['other_one']],
    [{ q: '"hi"' }, ['Train 50%']],
    [{ q: "\\ ' --" }, []],
    [{ q: train.uuid.slice(-10) }, ['Train 50%']],
    [{ q: 'sweep seed=2' }, ['sweep']],
    [{ q: 'seed=2 seed=1' }, []],
    [{ runner: 'r1' }, ['Train 50%']],
    [{ status: 'queued', since: '1h' }, ['sweep', 'other_one']],
  ])
    expect(await titles(query), JSON.stringify(query)).toEqual(expected);

  await s.db.sql.updateTable('batches').set({ created_at: '2020-01-01T00:00:00.000000000Z' }).execute();
  expect(await titles({ since: '1h' })).toEqual(['other_one', 'Train 50%']);
});

test('pages hold each row once, in both directions, while new jobs arrive', async () => {
  const { s, list, batch } = await listApi();
  for (const name of 'abcdefg') await ('bce'.includes(name) ? batch(name, seeds(3)) : s.admit({ name }));
  const page = async (query) => {
    const { items, ...cursors } = await list({ limit: 3, ...query });
    return { names: items.map(({ title }) => title).join(''), ...cursors };
  };
  const first = await page({});
  await s.admit({ name: 'h' });
  const second = await page({ before: first.older });
  const third = await page({ before: second.older });
  expect([first, second, third]).toMatchObject([
    { names: 'gfe', newer: null },
    { names: 'dcb' },
    { names: 'a', older: null },
  ]);
  expect(await page({ after: third.newer })).toEqual(second);
  const back = await page({ after: second.newer });
  expect([back.names, await page({ after: back.newer })]).toMatchObject(['gfe', { names: 'hgf', newer: null }]);
});

test("a user lists only their own jobs, also those in an admin's batch", async () => {
  const { s, tokens, titles, batch } = await listApi();
  await s.submit({ name: 'secret' }, s.bob);
  const { uuid } = await batch('theirs', seeds(2), tokens.bob);
  await batch('class', [{ name: 'for alice', owner_uuid: s.alice.uuid }, { name: 'own' }], tokens.admin);
  expect(await titles()).toEqual(['for alice']);
  for (const query of [{ user: 'bob' }, { batch: uuid }, { q: 'secret' }]) expect(await titles(query)).toEqual([]);
  expect(await titles({}, tokens.admin)).toEqual(['class', 'theirs', 'secret']);
  expect(await titles({ user: 'bob' }, tokens.admin)).toEqual(['theirs', 'secret']);
  expect(await titles({ user: 'nobody' }, tokens.admin)).toEqual([]);
});

test.each([
  [{ status: 'done' }, 'status: expected "draft"'],
  [{ since: 'lately' }, 'since: expected a duration'],
  [{ before: 'x' }, 'before: expected the `older` or `newer` of another page'],
  [{ limit: 5000 }, 'limit: must be at most 200'],
])('the list refuses %j', async (query, message) => {
  expect(await (await listApi()).list(query)).toEqual({ errors: [expect.stringContaining(message)] });
});

test("expected starts are given for one's own jobs, and for a batch by its next job", async () => {
  const { s, tokens, get, batch } = await listApi();
  const whole = { runtime_constraints: { vcpus: 2 }, scheduling_parameters: { max_run_time: 3600 } };
  await s.start(await s.submit(whole, s.bob));
  const { uuid, rows } = await batch('sweep', seeds(2, whole));
  const { starts } = await get('expected_starts');
  const hoursTo = (id) => Math.round((Date.parse(starts[id]) - Date.now()) / 3_600_000);
  expect([uuid, rows[0].uuid, rows[1].uuid].map(hoursTo)).toEqual([1, 1, 2]);
  expect(await get('expected_starts', tokens.bob)).toEqual({ starts: {} });
});

test('a template has what was written, and says what a new job does not get', async () => {
  const { s, tokens, get } = await listApi();
  const before = await s.submit({ name: 'before' });
  const source = await s.submit({ mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' });
  const written = {
    container_image: 'image',
    cwd: '/work',
    mounts: { '/in': { kind: 'output', request: source.uuid } },
    after: [before.uuid],
    retry_exit_codes: [7],
    expires_at: '2999-01-01T00:00:00.000000000Z',
  };
  const secret_mounts = { '/key': { kind: 'text', content: 'hush' } };
  const job = await s.admit({ ...written, secret_mounts, not_before: '2020-01-01T00:00:00Z' });
  await s.steer(job, { name: 'cancel' });
  const path = `jobs/${job.uuid}/template`;
  expect(await get(path)).toEqual({ request: written, notices: [expect.stringContaining('secret_mounts')] });
  expect((await get(path, tokens.admin)).notices[1]).toContain("another user's");
  expect(await get(path, tokens.bob)).toEqual({ errors: [expect.stringContaining('there is no')] });
});

test('the reuse check agrees with a submit, and stores nothing', async () => {
  const { s, call, tokens } = await listApi();
  const request = { container_image: 'image', command: ['run'] };
  const check = async (changes = {}, token = tokens.alice) =>
    (await call(token, 'POST', '/berth/v1/reuse_check', { ...request, ...changes })).json();
  expect(await check()).toMatchObject({ reuse: 'unknown' });

  const job = await s.submit(request);
  expect(await check()).toEqual({ reuse: 'yes', state: 'Queued', request_uuid: job.uuid, assumes_image: true });
  expect(await check({ after: [job.uuid] })).toMatchObject({ reuse: 'unknown' });
  await s.start(job);
  await s.exit(job);
  expect(await check({ name: 'other', after: [job.uuid] })).toMatchObject({ reuse: 'yes', state: 'Complete' });
  for (const changes of [{ command: ['walk'] }, { use_existing: false }, { runtime_constraints: { internet: true } }])
    expect(await check(changes)).toMatchObject({ reuse: 'no' });
  expect((await check({ runtime_constraints: { vcpus: 9 } })).errors[0]).toContain('9 cores');
  expect(await s.db.sql.selectFrom('container_requests').select('uuid').execute()).toHaveLength(1);

  await s.submit({ ...request, command: ['own'] }, s.bob);
  expect(await check({}, tokens.bob)).toMatchObject({ reuse: 'yes', request_uuid: null });
  expect((await s.submit(request, s.bob)).container_uuid).toBe(job.container_uuid);
});
