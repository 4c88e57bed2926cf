import { expect, test } from 'vitest';
import { endRound, saveCheckpoint } from '../../src/control/checkpoints/saving.js';
import { collectGarbage } from '../../src/control/collections/garbage.js';
import { markExited, saveOutput } from '../../src/control/containers/exit.js';
import { containerProgress } from '../../src/control/containers/reconcile.js';
import { reportBreach } from '../../src/control/containers/reports.js';
import { loadContainer, updateContainer } from '../../src/control/containers/rows.js';
import { admitSession } from '../../src/control/containers/sessions.js';
import { rerunRequest } from '../../src/control/requests/rerun.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { jobView } from '../../src/control/requests/view.js';
import { setDraining, setPresence } from '../../src/control/runners/presence.js';
import { completeRounds, FINAL_ROUND, obsolete } from '../../src/model/requests/checkpoints.js';
import { verdictsOnNodes } from '../../src/model/requests/nodes.js';
import { contentOf } from '../../src/store/manifests.js';
import { testStore } from '../support/store.js';

const TIME_LIMIT = { kind: 'time_limit', message: 'it reached its time limit' };
const named = (name) => contentOf(`. d41d8cd98f00b204e9800998ecf8427e+0 0:0:${name}\n`);
const hashOf = (name) => named(name).portable_data_hash;

async function setUp() {
  const s = await testStore();
  const on = (request, work) => s.db.write(async (tx) => work(tx, await loadContainer(tx, request.container_uuid)));
  return {
    ...s,
    on,
    async begin(fields = {}, owner?) {
      const request = await s.submit({ checkpoint_path: '/ckpt', ...fields }, owner);
      await s.start(request);
      return request;
    },
    save: (request, round, name) =>
      on(request, (tx, container) =>
        saveCheckpoint(tx, container, { round, content: named(name), entries: [] }, s.runner.uuid),
      ),
    async stop(request, failure = TIME_LIMIT) {
      await on(request, (tx, container) => reportBreach(tx, container, failure));
      return s.exit(request);
    },
    async next(request) {
      const assigned = await s.satisfy(request);
      await s.start(assigned);
      return assigned;
    },
    job: async ({ uuid }) => jobView(s.db, await loadRequest(s.db, uuid)),
    resume: (request, changes = {}, actor = s.alice) =>
      s.db.write(async (tx) =>
        rerunRequest(tx, actor, await loadRequest(tx, request.uuid), { resume: true, ...changes }, undefined),
      ),
  };
}

test('a job is requeued at no cost while it makes new checkpoints, and ends when it makes none', async () => {
  const s = await setUp();
  let request = await s.begin({ container_count_max: 1, scheduling_parameters: { requeue: true } });
  for (const name of ['one', 'two']) {
    await s.save(request, FINAL_ROUND, name);
    request = await s.next(await s.stop(request));
    expect([request.container_count, (await s.container(request)).resumed_from.portable_data_hash]).toEqual([
      1,
      hashOf(name),
    ]);
  }
  await s.save(request, FINAL_ROUND, 'two');
  expect((await s.stop(request)).failure).toEqual({
    kind: 'time_limit',
    message: 'it reached its time limit, and was not queued again because it made no new checkpoint',
  });
});

test('a requeued job whose time limit passes while its machine is being lost is retried', async () => {
  const s = await setUp();
  const request = await s.begin({ scheduling_parameters: { requeue: true } });
  await s.on(request, (tx, container) => reportBreach(tx, container, TIME_LIMIT));
  const lost = { kind: 'runner', message: 'its runner was lost' };
  await setPresence(s.store, s.runner.uuid, 'lost');
  expect(await s.job(request)).toMatchObject({ state: 'Committed', attempts: [{ failure: { kind: 'runner' } }] });

  const nodes = [TIME_LIMIT, lost].map((failure) => ({ exit_code: null, failure }));
  expect(verdictsOnNodes(request, nodes).map(({ next }) => next)).toEqual(['retry', 'retry']);
});

test('so is one whose Docker is dead, though a job that is not requeued ends at its time limit', async () => {
  const s = await setUp();
  const died = { kind: 'docker', message: 'Docker went down while it ran' };
  for (const [requeue, state, failure] of [
    [true, 'Committed', died],
    [false, 'Final', TIME_LIMIT],
  ]) {
    const request = await s.begin({ environment: { CASE: state }, scheduling_parameters: { requeue } });
    await s.on(request, (tx, container) => reportBreach(tx, container, TIME_LIMIT));
    await s.end(request, { failure: died });
    expect(await s.job(request)).toMatchObject({ state, attempts: [{ failure }] });

    const nodes = [TIME_LIMIT, died].map((failure) => ({ exit_code: null, failure }));
    expect(verdictsOnNodes(request, nodes).map(({ next }) => next)).toEqual(Array(2).fill(requeue ? 'retry' : 'end'));
  }
});

test('a requeued job that exits 0 after its warning signal has not finished', async () => {
  const s = await setUp();
  const warning_signal = { name: 'usr1', before: 99.999 };
  const request = await s.begin({ scheduling_parameters: { requeue: true, max_run_time: 100, warning_signal } });
  await expect
    .poll(() =>
      s
        .place(request)
        .then(() => containerProgress(s.db, request.container_uuid))
        .then(({ signals }) => signals),
    )
    .toEqual([{ id: 'warning', name: 'SIGUSR1' }]);
  await s.on(request, markExited);
  await s.save(request, FINAL_ROUND, 'one');
  expect(await s.exit(request)).toMatchObject({ state: 'Committed', container_count: 0 });
});

test('the newest two different checkpoints are kept, and garbage collection takes the rest', async () => {
  const s = await setUp();
  const request = await s.begin();
  for (const [index, name] of ['a', 'b', 'c', 'c', 'c'].entries()) await s.save(request, index + 1, name);
  await collectGarbage(s.store, false);
  const stored = (await s.db.sql.selectFrom('manifests').select('portable_data_hash as hash').execute()).map(
    ({ hash }) => hash,
  );
  expect(['a', 'b', 'c'].map((name) => stored.includes(hashOf(name)))).toEqual([false, true, true]);
  expect(await s.db.sql.selectFrom('checkpoints').select('round').orderBy('round').execute()).toEqual([
    { round: 2 },
    { round: 5 },
  ]);
});

test('nodes go on from the newest round that all of them saved', () => {
  const saving = ([attempt, round, rank]) => ({ attempt, round, rank, portable_data_hash: `${attempt}/${round}` });
  const savings = [
    [1, 1, 0],
    [1, 1, 1],
    [1, 2, 0],
    [1, 3, 1],
    [1, 3, 0],
    [1, FINAL_ROUND, 0],
    [2, 1, 0],
    [2, 1, 1],
    [2, 2, 1],
  ].map(saving);
  expect(completeRounds(savings, 2)[0]).toEqual(
    [
      [2, 1, 0],
      [2, 1, 1],
    ].map(saving),
  );
  expect(obsolete(savings, 2)).toEqual(
    [
      [1, 1, 0],
      [1, 1, 1],
      [1, 2, 0],
      [1, FINAL_ROUND, 0],
    ].map(saving),
  );
});

test('the next round is due one interval after the last was', async () => {
  const s = await setUp();
  const request = await s.begin({ scheduling_parameters: { checkpoint_every: '1m' } });
  for (const _ of ['once', 'and repeated']) await s.db.write((tx) => endRound(tx, request.container_uuid, 1));
  const { checkpoint } = await containerProgress(s.db, request.container_uuid);
  expect([
    checkpoint.round,
    Date.parse(checkpoint.dueAt) - Date.parse((await s.container(request)).started_at),
  ]).toEqual([2, 120_000]);
});

test("one user's checkpoint never reaches another, but the finished result does", async () => {
  const s = await setUp();
  const first = await s.begin();
  await s.save(first, 1, 'secret');
  const other = await s.submit({ checkpoint_path: '/ckpt', priority: 0 }, s.bob);
  expect([other.container_uuid === first.container_uuid, (await s.container(other)).resumed_from]).toEqual([
    false,
    null,
  ]);

  const second = await s.next(await s.stop(first, { kind: 'preempted', message: '' }));
  expect((await s.exit(second)).outcome).toBe('succeeded');
  const reusing = await s.job(await s.submit({ checkpoint_path: '/ckpt' }, s.bob));
  expect([reusing.container_uuid, reusing.checkpoint]).toEqual([second.container_uuid, null]);
  await expect(s.resume(reusing, {}, s.bob)).rejects.toThrow('has no checkpoint to resume from');
});

test('a job that resumes from a container which somebody entered is not reused', async () => {
  const s = await setUp();
  const first = await s.begin();
  await admitSession(s.db, s.alice, first.uuid);
  await s.save(first, 1, 'edited');
  const second = await s.next(await s.stop(first, { kind: 'preempted', message: '' }));
  await s.exit(second);
  expect((await s.submit({ checkpoint_path: '/ckpt' })).container_uuid).not.toBe(second.container_uuid);
});

test('an ended job resumes with other resources, unless its checkpoint has been edited', async () => {
  const s = await setUp();
  const first = await s.begin({ name: 'train', scheduling_parameters: { max_run_time: 5 } });
  await s.save(first, 1, 'one');
  await expect(s.resume(first)).rejects.toThrow('train has not ended');
  await s.stop(first);
  const changes = { runtime_constraints: { vcpus: 2 }, scheduling_parameters: { max_run_time: 50 } };
  expect(await s.container(await s.satisfy(await s.resume(first, changes)))).toMatchObject({
    ...changes,
    resumed_from: { portable_data_hash: hashOf('one'), container_uuid: first.container_uuid },
  });
  await s.db.sql.updateTable('collections').set({ portable_data_hash: 'd41d8cd98f00b204e9800998ecf8427e+0' }).execute();
  await expect(s.resume(first)).rejects.toThrow('has no checkpoint to resume from');
});

test('draining now stops only the jobs that have a checkpoint, at no cost in attempts', async () => {
  const s = await setUp();
  const [moved, staying] = [await s.begin(), await s.begin({ checkpoint_path: null })];
  await s.db.write((tx) => setDraining(tx, 'r1', true, true));
  expect([(await s.container(moved)).stop?.kind, (await s.container(staying)).stop]).toEqual(['drained', null]);
  expect(await s.exit(moved)).toMatchObject({ state: 'Committed', container_count: 0 });
});

test('an exited job frees its cores, and its time limit stops counting, while its output is stored', async () => {
  const s = await setUp();
  const fields = {
    checkpoint_path: null,
    runtime_constraints: { vcpus: 2 },
    scheduling_parameters: { max_run_time: 100 },
  };
  const first = await s.begin(fields);
  const second = await s.submit({ ...fields, command: ['other'] });
  await s.place(second);
  expect((await s.container(second)).state).toBe('Queued');
  await s.on(first, markExited);
  await s.on(first, (tx, container) =>
    updateContainer(tx, container, { started_at: '2000-01-01T00:00:00.000000000Z' }),
  );
  await s.place(first);
  expect([(await s.container(second)).state, (await s.exit(first)).outcome]).toEqual(['Locked', 'succeeded']);
  expect(await s.db.sql.selectFrom('runners').select('booked_millicores').execute()).toEqual([
    { booked_millicores: 2000 },
  ]);
});

test("a request that is cancelled between attempts has the earlier attempt's output, marked partial", async () => {
  const s = await setUp();
  const first = await s.begin({ mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' });
  await s.on(first, (tx, container) =>
    saveOutput(tx, container, { content: named('half'), skipped: [], skippedCount: 0 }, s.runner.uuid),
  );
  const second = await s.satisfy(await s.stop(first, { kind: 'preempted', message: '' }));
  const { output_uuid, output_partial, attempts } = await s.job(await s.steer(second, { name: 'cancel' }));
  expect([output_partial, attempts.map((attempt) => attempt.output_uuid)]).toEqual([true, [output_uuid, null]]);
  expect(
    await s.db.sql
      .selectFrom('collections')
      .select(['portable_data_hash', 'properties'])
      .where('uuid', '=', output_uuid)
      .execute(),
  ).toMatchObject([{ portable_data_hash: hashOf('half'), properties: { partial: true } }]);
});

test.each([
  [{ scheduling_parameters: { requeue: true } }, 'requeue: needs a checkpoint_path'],
  [{ checkpoint_path: '/' }, 'checkpoint_path: must be a folder of its own'],
  [{ checkpoint_path: '/in', mounts: { '/in': { kind: 'text', content: '' } } }, 'is a read-only mount'],
  [{ scheduling_parameters: { stop_timeout: '1h' } }, "more than its user's max_stop_timeout of 600 s"],
  [{ scheduling_parameters: { stop_signal: 'NOPE' } }, 'expected a signal such as USR1 or TERM, got "NOPE"'],
  [{ scheduling_parameters: { warning_signal: { name: 10, before: 5 } } }, 'needs a time limit'],
  [{ scheduling_parameters: { max_run_time: 5, warning_signal: { name: 'USR1', before: 5 } } }, 'is before the start'],
])('%j is refused', async (fields, message) => {
  const s = await setUp();
  await expect(async () => s.admit(fields)).rejects.toThrow(message);
});
