import { expect, test } from 'vitest';
import { saveCheckpoint } from '../../src/control/checkpoints/saving.js';
import { purge } from '../../src/control/collections/purge.js';
import { reportBreach } from '../../src/control/containers/reports.js';
import { loadContainer } from '../../src/control/containers/rows.js';
import { CurveCache, Look } from '../../src/control/metrics/curve-cache.js';
import { jobCurves } from '../../src/control/metrics/job-curves.js';
import { FINAL_ROUND } from '../../src/model/requests/checkpoints.js';
import { testApi } from '../support/api.js';
import { JOB, storageHelpers } from '../support/storage.js';

async function setUp() {
  const api = await testApi();
  const s = storageHelpers(api.s);
  const get = async (path, user = 'alice') => (await api.call(api.tokens[user], 'GET', `/berth/v1/${path}`)).json();
  const sizes = new Map();
  async function print({ container_uuid: uuid }, text, stream = 'stdout') {
    const offset = sizes.get(uuid + stream) ?? 0;
    sizes.set(uuid + stream, await s.logs.append(uuid, stream, offset, Buffer.from(text), false));
  }
  async function begin(request) {
    const assigned = await s.satisfy(request);
    await s.start(assigned);
    return assigned;
  }
  async function points({ uuid }, user?) {
    const { curves } = await get(`jobs/${uuid}/curves`, user);
    return Object.fromEntries(curves.map(({ name, x, y }) => [name, x.map((at, n) => `${at}:${y[n]}`).join()]));
  }
  const stored = async () => (await s.db.sql.selectFrom('curves').select('path').execute()).length;
  return { ...api, s, get, print, begin, points, stored };
}

test('curves grow while a job runs, are kept and shown on reuse, and go with a purge', async () => {
  const { s, get, print, begin, points, stored } = await setUp();
  const job = await begin(await s.admit());
  await print(job, 'step=1 loss=0.5\nstep=2 loss=0.2');
  expect(await points(job)).toEqual({ loss: '1:0.5' });
  await print(job, '5\nstep=3 loss=0.125');
  expect(await points(job)).toEqual({ loss: '1:0.5,2:0.25' });
  await s.exit(job);
  expect(await stored()).toBe(0);
  const all = { loss: '1:0.5,2:0.25,3:0.125' };
  expect(await Promise.all([points(job), points(job), points(job)])).toEqual([all, all, all]);
  expect([await stored(), await points(await s.submit())]).toEqual([1, all]);
  expect(await get(`jobs/${job.uuid}/curves`, 'bob')).toEqual({ errors: [`there is no request ${job.uuid}`] });

  await purge(s.store, 'admin', { owner_uuid: s.alice.uuid });
  expect(await get(`jobs/${job.uuid}/curves`)).toMatchObject({
    curves: [],
    notes: [expect.stringContaining('has been deleted')],
  });
  expect(await stored()).toBe(0);
});

test('curves go on over resumed attempts, without the lines that were cut off or that a checkpoint repeats', async () => {
  const { s, print, begin, points } = await setUp();
  const fields = { checkpoint_path: '/ckpt', metrics_path: '/ckpt/m', scheduling_parameters: { requeue: true } };
  async function requeue(request, name) {
    const saving = { round: FINAL_ROUND, content: await s.send(name, s.runner), entries: [] };
    await s.db.write(async (tx) => {
      const container = await loadContainer(tx, request.container_uuid);
      await saveCheckpoint(tx, container, saving, s.runner.uuid);
      await reportBreach(tx, container, { kind: 'time_limit', message: 'it reached its time limit' });
    });
    return begin(await s.exit(request));
  }
  let job = await begin(await s.admit(fields));
  await print(job, 'n=1\nstep=1 a=1\nstep=2 a=1\nstep=3 a=1\nn=12');
  await print(job, 'f=1\n', 'metrics');
  job = await requeue(job, 'one');
  await print(job, 'n=2\nstep=2 a=2\n');
  await print(job, 'f=1\nf=2\n', 'metrics');
  job = await requeue(job, 'two');
  await print(job, 'step=3 a=3\n');
  await print(job, 'f=1\nf=2\nf=3\n', 'metrics');
  const all = { a: '1:1,2:2,3:3', n: '1:1,2:2', f: '1:1,2:2,3:3' };
  expect(await points(job)).toEqual(all);
  await s.exit(job);
  expect(await points(job)).toEqual(all);
});

test('naming a file changes no reuse, and the file is read from the output if the log has no copy', async () => {
  const { s, get, points } = await setUp();
  const first = await s.run('{"epoch": 1, "acc": 0.5}\n{"epoch": 2, "acc": 0.75}');
  const again = await s.submit({ ...JOB, metrics_path: '/out/f' });
  expect([again.container_uuid, await points(again)]).toEqual([first.container_uuid, { acc: '1:0.5,2:0.75' }]);
  const { uuid } = await s.submit({ ...JOB, metrics_path: '/out/typo' });
  expect((await get(`jobs/${uuid}/curves`)).notes).toEqual(['no line of name=value or of JSON was found in /out/typo']);
});

test.each([
  ['/tmp/m', 'has to lie in a writable mount'],
  ['/out', 'is a folder'],
  ['m.jsonl', 'must be an absolute path'],
])('the metrics file %s is refused', async (metrics_path, message) => {
  const { call, tokens } = await setUp();
  const body = { ...JOB, state: 'Committed', container_image: 'image', metrics_path };
  const { errors } = (await call(tokens.alice, 'POST', '/arvados/v1/container_requests', body)).json();
  expect(errors).toEqual([expect.stringMatching(`^metrics_path: .*${message}`)]);
});

test("a batch's table has every job, and its curves are only its own and its owner's", async () => {
  const { s, call, tokens, get, print, begin } = await setUp();
  const requests = Array.from({ length: 120 }, (_, n) => ({
    state: 'Committed',
    container_image: 'image',
    name: `sweep[N=${n}]`,
    environment: { SAME: '1', N: `${n}` },
  }));
  const batch = (await call(tokens.alice, 'POST', '/berth/v1/batches', { name: 'sweep', requests })).json();
  const [done, running] = [await begin(batch.requests[0]), await begin(batch.requests[110])];
  await print(done, 'loss=2 step=1\nloss=nan step=2\n');
  await s.exit(done);
  await print(running, 'step=1 acc=-0.1234567890123 loss=1\n');
  const outsider = await begin(await s.admit({}, s.bob));
  await print(outsider, 'loss=7\n');

  const table = await get(`batches/${batch.uuid}/table`);
  expect(table).toMatchObject({ parameters: ['N'], metrics: ['step', 'loss', 'acc'], finished: false, complete: true });
  expect(table.rows.map(({ parameters }) => parameters[0])).toEqual(requests.map(({ environment }) => environment.N));
  expect([0, 1, 110].map((at) => [table.rows[at].status, ...table.rows[at].metrics])).toEqual([
    ['succeeded', 2, 'nan', null],
    ['waiting', null, null, null],
    ['running', 1, 1, -0.1234567890123],
  ]);
  expect(await get(`batches/${batch.uuid}/table`)).toEqual(table);
  const curves = `batches/${batch.uuid}/curves?name=loss&jobs=${[running, outsider, done].map(({ uuid }) => uuid)}`;
  expect((await get(curves)).items.map(({ uuid, y }) => [uuid, y])).toEqual([
    [running.uuid, [1]],
    [done.uuid, [2, null]],
  ]);
  for (const path of [curves, `batches/${batch.uuid}/table`])
    expect(await get(path, 'bob')).toEqual({ errors: [`there is no batch ${batch.uuid}`] });
});

test('a large log is read beside other calls, and over several calls if they have little time', async () => {
  const { s, get, print, begin } = await setUp();
  const job = await begin(await s.admit());
  const awkward = ['a', '{', '{"a":', '"', 'a=', ' ', '1', '\x1b['].map(
    (word) => `{a=${word.repeat(60_000 / word.length)}\n`,
  );
  await print(job, awkward.join('') + Array.from({ length: 50_000 }, (_, n) => `step=${n} loss=${n}\n`).join(''));

  const cache = new CurveCache(s.store);
  const look = () => jobCurves(cache, job, new Look(s.alice.uuid, new AbortController().signal, 1e-9));
  expect([(await look()).complete, (await look()).complete]).toEqual([false, false]);
  let [isOver, served] = [false, 0];
  const reading = jobCurves(cache, job, new Look(s.alice.uuid, new AbortController().signal)).finally(
    () => (isOver = true),
  );
  for (; !isOver; served += 1) expect(await get('about', 'bob')).toHaveProperty('version');
  expect(served).toBeGreaterThan(2);
  expect((await reading).curves).toMatchObject([{ name: 'loss', last: 49_999 }]);
  expect(await look()).toEqual(await reading);
});
