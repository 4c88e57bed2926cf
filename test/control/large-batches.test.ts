import { expect, test, vi } from 'vitest';
import { lookUp } from '../../src/control/lists/lookup.js';
import { admitBatch, requestsOfBatch } from '../../src/control/requests/batch.js';
import { completeBatches } from '../../src/control/requests/batch-parts.js';
import { steerBatch } from '../../src/control/requests/steer-batch.js';
import { newRequestSchema } from '../../src/model/requests/request.js';
import { validate } from '../../src/model/validation.js';
import { testStore } from '../support/store.js';

const SIZE = 250;

function submit(s, fieldsAt = () => ({}), how = {}, size = SIZE) {
  const requests = Array.from({ length: size }, (_, n) =>
    validate(newRequestSchema, {
      state: 'Committed',
      container_image: 'image',
      name: `job${n}`,
      environment: { N: `${n}` },
      ...fieldsAt(n),
    }),
  );
  return admitBatch(s.store, s.alice, { name: 'big', requests }, { dryRun: false, ...how });
}

const count = async (s, table = 'container_requests') =>
  (await s.db.sql.selectFrom(table).selectAll().execute()).length;

/** Runs `between` before each write transaction, with the number of requests that are stored by then. */
function beforeEachWrite(s, between) {
  const write = s.db.write.bind(s.db);
  let isInside = false;
  return vi.spyOn(s.db, 'write').mockImplementation(async (work) => {
    if (!isInside) {
      isInside = true;
      await Promise.resolve(between(await count(s))).finally(() => (isInside = false));
    }
    return write(work);
  });
}

test('a large batch is stored a hundred at a time, and has no name until it is whole', async () => {
  const s = await testStore();
  const seen = new Map();
  const isNamed = () => lookUp(s.db, s.alice, 'big', ['batch']).then(Boolean, () => false);
  beforeEachWrite(s, async (stored) => seen.set(stored, await isNamed()));
  const producer = { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' };
  const consumer = { mounts: { '/in': { kind: 'output', request: `job${SIZE - 1}` } } };
  const { rows } = await submit(s, (n) => (n === SIZE - 1 ? producer : n % 120 === 0 ? consumer : {}));
  expect([...seen]).toEqual([
    [0, false],
    [100, false],
    [200, false],
    [SIZE, true],
  ]);
  expect(rows.map(({ name }) => name)).toEqual(Array.from({ length: SIZE }, (_, n) => `job${n}`));
  expect(await s.reconcile(rows[240])).toMatchObject({ blocked: true, after: [rows.at(-1).uuid] });
  expect((await s.db.undelivered()).filter(({ message }) => message.type === 'start')).toHaveLength(SIZE);
});

test.each([
  [{ runtime_constraints: { vcpus: 99 } }, 'cannot run this anywhere'],
  [{ mounts: { '/in': { kind: 'output', request: 'job0' } } }, 'has no output_path'],
  [{ container_uuid: 'zzzzz-dz642-000000000000000' }, 'there is no container'],
])('a fault in the last request of a large batch stores nothing: %j', async (fault, message) => {
  const s = await testStore();
  await expect(submit(s, (n) => (n === SIZE - 1 ? fault : {}))).rejects.toThrow(
    new RegExp(`^requests\\[${SIZE - 1}\\]: .*${message}`),
  );
  expect([await count(s), await count(s, 'batches'), await count(s, 'batch_parts')]).toEqual([0, 0, 0]);
});

test('a dry run of a large batch stores nothing', async () => {
  const s = await testStore();
  expect((await submit(s, undefined, { dryRun: true })).rows).toHaveLength(SIZE);
  expect([await count(s), await count(s, 'batches'), await count(s, 'batch_parts')]).toEqual([0, 0, 0]);
});

test('a batch that is cut off after it was accepted is completed', async () => {
  const s = await testStore();
  const crash = beforeEachWrite(s, (stored) => stored === 100 && Promise.reject(new Error('crash')));
  await expect(submit(s, undefined, { idempotencyKey: 'k' })).rejects.toThrow('crash');
  crash.mockRestore();
  await completeBatches(s.db);
  expect([await count(s), await count(s, 'batch_parts')]).toEqual([SIZE, 0]);
  expect((await submit(s, undefined, { idempotencyKey: 'k' })).rows.at(-1).name).toBe(`job${SIZE - 1}`);
  expect(await count(s)).toBe(SIZE);
});

test('a batch that is cut off before it was accepted never appears', async () => {
  const s = await testStore();
  const crash = beforeEachWrite(
    s,
    async () => (await count(s, 'batch_parts')) === 3 && Promise.reject(new Error('crash')),
  );
  await expect(submit(s)).rejects.toThrow('crash');
  crash.mockRestore();
  await completeBatches(s.db);
  expect([await count(s), await count(s, 'batch_parts')]).toEqual([0, 3]);
  await s.db.sql.updateTable('batch_parts').set({ saved_at: '2020-01-01T00:00:00.000000000Z' }).execute();
  await completeBatches(s.db);
  expect([await count(s), await count(s, 'batch_parts')]).toEqual([0, 0]);
});

test('a large batch that is sent twice at once is stored once', async () => {
  const s = await testStore();
  const [one, other] = await Promise.all([1, 2].map(() => submit(s, undefined, { idempotencyKey: 'k' })));
  expect(other.rows.map(({ uuid }) => uuid)).toEqual(one.rows.map(({ uuid }) => uuid));
  expect([one.rows.length, await count(s), await count(s, 'batch_parts')]).toEqual([SIZE, SIZE, 0]);
});

test('the requests of a container that ends while they are stored are all cancelled', async () => {
  const s = await testStore();
  const parent = await s.submit();
  await s.start(parent);
  beforeEachWrite(s, (stored) => stored === 101 && s.exit(parent));
  const { batch } = await submit(s, () => ({ requesting_container_uuid: parent.container_uuid }), {}, 110);
  const rows = await requestsOfBatch(s.db, batch.uuid);
  // The end of the container cancels some, and leaves the others paused for their workflows to cancel.
  const left = rows.filter(({ outcome }) => outcome !== 'cancelled');
  expect(left).toEqual(rows.slice(50, 100));
  expect(left.every(({ paused }) => paused)).toBe(true);
  expect((await s.db.undelivered()).map(({ message }) => message)).toContainEqual(
    expect.objectContaining({ type: 'changed', uuid: left[0].uuid }),
  );
  expect(await s.reconcile(left[0])).toMatchObject({ outcome: 'cancelled', failure: rows[0].failure });
});

test('while a large batch is cancelled, none of its jobs starts, and none fails for a cancelled dependency', async () => {
  const s = await testStore();
  const { batch, rows } = await submit(s, (n) => (n === 79 ? { after: ['job0'] } : {}), {}, 80);
  const [running, queued, ending] = [await s.satisfy(rows[0]), await s.satisfy(rows[1]), await s.satisfy(rows[2])];
  await s.db.sql.updateTable('containers').set({ priority: 0 }).where('uuid', '=', queued.container_uuid).execute();
  await s.start(running);
  await s.start(ending);
  const shared = await s.satisfy(rows[4]);
  expect((await s.submit({ environment: { N: '4' } }, s.bob)).container_uuid).toBe(shared.container_uuid);
  await s.db.sql.updateTable('containers').set({ priority: 500 }).where('uuid', '=', queued.container_uuid).execute();

  let writes = 0;
  let late;
  beforeEachWrite(s, async () => {
    writes += 1;
    if (writes === 2) late = await s.satisfy(rows[3]);
    if (writes === 2) await s.exit(ending);
    if (writes >= 2) await Promise.all([s.place(queued), s.place(late), s.reconcile(rows.at(-1))]);
  });
  await steerBatch(s.db, s.alice, batch.uuid, { name: 'cancel' });
  expect(writes).toBeGreaterThan(2);
  expect([(await s.container(queued)).lock_count, (await s.container(late)).lock_count]).toEqual([0, 0]);
  expect((await s.container(running)).stop).toMatchObject({ kind: 'cancelled' });
  expect(await s.container(shared)).toMatchObject({ state: 'Locked', stop: null });
  const others = (await requestsOfBatch(s.db, batch.uuid)).filter(({ uuid }) => uuid !== ending.uuid);
  expect(new Set(others.map(({ outcome }) => outcome))).toEqual(new Set(['cancelled']));
});

test('a job that is cancelled with a large batch ends as one that is cancelled alone', async () => {
  const s = await testStore();
  const { batch, rows } = await submit(s, () => ({ name: 'same', environment: {} }), {}, 60);
  await s.steer(rows[0], { name: 'cancel' });
  await steerBatch(s.db, s.alice, batch.uuid, { name: 'cancel' });
  const [alone, withBatch] = (await requestsOfBatch(s.db, batch.uuid)).map(
    ({ uuid, workflow_id, idempotency_key, created_at, modified_at, ...fields }) => fields,
  );
  expect(withBatch).toEqual(alone);
});

test('a priority reaches every job of a large batch', async () => {
  const s = await testStore();
  const { batch } = await submit(s, undefined, {}, 60);
  await steerBatch(s.db, s.alice, batch.uuid, { name: 'setPriority', priority: 7 });
  expect((await requestsOfBatch(s.db, batch.uuid)).map(({ priority }) => priority)).toEqual(Array(60).fill(7));
});
