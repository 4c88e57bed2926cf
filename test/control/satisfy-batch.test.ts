import { expect, test } from 'vitest';
import { markExited } from '../../src/control/containers/exit.js';
import { loadContainer } from '../../src/control/containers/rows.js';
import { admitBatch } from '../../src/control/requests/batch.js';
import { findContainer } from '../../src/control/requests/find-container.js';
import { loadRequest } from '../../src/control/requests/rows.js';
import { satisfyBatch } from '../../src/control/requests/satisfy-batch.js';
import { newRequestSchema } from '../../src/model/requests/request.js';
import { validate } from '../../src/model/validation.js';
import { IMAGE, testStore } from '../support/store.js';

/** Stores a batch and satisfies it, on a runner with room for two of its jobs. */
async function batchOf(s, members, signal = new AbortController().signal) {
  s.store.sources.localImages = { runner: 'r1', find: async (name) => (name === 'image' ? IMAGE : undefined) };
  const requests = members.map((fields, n) =>
    validate(newRequestSchema, { state: 'Committed', container_image: 'image', environment: { N: `${n}` }, ...fields }),
  );
  const { rows } = await admitBatch(s.store, s.alice, { name: null, requests }, { dryRun: false });
  await satisfyBatch(s.store, rows, signal);
  return Promise.all(rows.map(({ uuid }) => loadRequest(s.db, uuid)));
}

const statesOf = (s, rows) =>
  Promise.all(rows.map(async (row) => row.container_uuid && (await s.container(row)).state));
const messagesTo = async (s, { container_uuid }) =>
  (await s.db.undelivered()).flatMap(({ message }) => (message.uuid === container_uuid ? message : []));

test('a batch gets its containers with no workflow step, the most urgent first, and a repeat is reused', async () => {
  const s = await testStore();
  const rows = await batchOf(s, [{}, {}, { priority: 900 }, { container_image: 'absent' }, { priority: 0 }]);
  expect(await statesOf(s, rows)).toEqual(['Locked', 'Queued', 'Locked', null, 'Queued']);
  await s.start(rows[0]);
  await s.exit(rows[0]);
  expect(await batchOf(s, [{}])).toMatchObject([{ outcome: 'succeeded', container_uuid: rows[0].container_uuid }]);
});

test('a container that waits behind its like gets its workflow when it is placed or steered', async () => {
  const s = await testStore();
  const rows = await batchOf(s, [{}, {}, {}, {}, {}]);
  const [running, , first, second, third] = rows;
  expect((await s.container(second)).waiting_reason).toBe((await s.container(first)).waiting_reason);
  expect(await messagesTo(s, first)).toMatchObject([{ type: 'start' }]);
  expect([await messagesTo(s, second), await messagesTo(s, third)]).toEqual([[], []]);

  for (const row of [running, first]) await s.start(row).then(() => s.exit(row));
  expect(await messagesTo(s, second)).toMatchObject([
    { type: 'start', state: 'Locked', runner: 'r1', summary: 'image sh' },
    { type: 'changed', urgent: true },
  ]);
  await s.steer(third, { name: 'cancel' });
  expect(await messagesTo(s, third)).toMatchObject([{ type: 'changed', urgent: true }]);
});

test('a control process that is stopping leaves the batch to its workflows', async () => {
  const s = await testStore();
  expect(await statesOf(s, await batchOf(s, [{}, {}], AbortSignal.abort()))).toEqual([null, null]);
});

test('once a hundred in a row have only queued, the rest of the batch is left to its workflows', async () => {
  const s = await testStore();
  const states = await statesOf(s, await batchOf(s, Array(400).fill({})));
  expect(states.slice(0, 103)).toEqual(['Locked', 'Locked', ...Array(101).fill('Queued')]);
  expect(states.at(-1)).toBeNull();
});

test("a runner is asked for a batch's tag once, but again for other needs, a later start or another batch", async () => {
  const s = await testStore();
  const remote = (fields = {}) => ({ container_image: 'remote', ...fields });
  const [first, like, ...others] = await batchOf(s, [
    remote(),
    remote(),
    remote({ runtime_constraints: { vcpus: 2 } }),
    remote({ not_before: '2020-01-01T00:00:00Z' }),
    { container_image: 'other' },
  ]);
  others.push(...(await batchOf(s, [remote()])));
  const stepOf = async ({ uuid }, fetched?) => (await findContainer(s.store, uuid, fetched)).step.next;
  const image = { ...IMAGE, source: { kind: 'docker', name: 'remote' } };
  expect([await stepOf(first), await stepOf(first, { image, runner: 'r1' })]).toEqual(['fetch image', 'wait']);
  expect(await stepOf(like)).toBe('wait');
  expect((await loadRequest(s.db, like.uuid)).resolved_image).toEqual(image);
  for (const row of others) expect(await stepOf(row)).toBe('fetch image');
});

test('containers that end together are replaced in one scheduling pass', async () => {
  const s = await testStore();
  const rows = await batchOf(s, [{}, {}, {}, {}, {}]);
  const running = rows.slice(0, 2);
  for (const row of running) await s.start(row);
  const containers = await Promise.all(running.map(s.container));
  const seen = await Promise.all([
    ...containers.map((container) => s.db.writeInGroup((tx) => markExited(tx, container))),
    s.db.writeInGroup(async (tx) => (await loadContainer(tx, rows[2].container_uuid)).state),
  ]);
  expect(seen.at(-1)).toBe('Queued');
  expect(await statesOf(s, rows.slice(2))).toEqual(['Locked', 'Locked', 'Queued']);
});
