import { expect, test, vi } from 'vitest';
import { JOB, storageHelpers } from '../support/storage.js';
import { testStore } from '../support/store.js';

const setUp = async () => storageHelpers(await testStore());

test('a dry run reports what the real one then takes, and takes nothing', async () => {
  const s = await setUp();
  const block = await s.upload('abc');
  await s.remove((await s.keep(await s.save(block))).uuid);
  expect(await s.collect(true)).toEqual({ dry_run: true, collections: 1, blocks: 1, bytes: 3 });
  expect(await s.isStored(block)).toBe(true);
  expect(await s.collect()).toEqual({ dry_run: false, collections: 1, blocks: 1, bytes: 3 });
  expect(await s.isStored(block)).toBe(false);
  await expect(s.save(block)).rejects.toThrow('some of its blocks have been deleted');
});

test('it leaves what is kept, in the trash, shared with another collection, or being uploaded', async () => {
  const s = await setUp();
  const [trashed, shared, loose] = [await s.upload('t'), await s.upload('s'), await s.upload('l')];
  await s.remove((await s.keep(await s.save(trashed))).uuid, false);
  await s.keep(await s.save(shared, 'kept'));
  await s.remove((await s.keep(await s.save(shared, 'deleted'))).uuid);
  expect(await s.collect()).toMatchObject({ collections: 1, blocks: 0 });
  expect(await Promise.all([trashed, shared, loose].map(s.isStored))).toEqual([true, true, true]);
});

test.each(['uuid', 'portable_data_hash'])(
  'an input that a waiting request names by %s stays until it has ended',
  async (field) => {
    const s = await setUp();
    const block = await s.upload('input');
    const collection = await s.keep(await s.save(block));
    const waiting = await s.admit({ mounts: { '/in': { kind: 'collection', [field]: collection[field] } } });
    await s.remove(collection.uuid);
    await s.collect();
    const request = await s.satisfy(waiting);
    await s.start(request);
    await s.collect();
    expect(await s.isStored(block)).toBe(true);
    await s.exit(request);
    await s.collect();
    expect(await s.isStored(block)).toBe(false);
  },
);

test('a result is reused until its output is trashed, and its log goes with its collections', async () => {
  const s = await setUp();
  const job = { mounts: { '/out': { kind: 'tmp' } }, output_path: '/out' };
  const first = await s.submit(job);
  await s.start(first);
  const done = await s.exit(first, 0, { output: await s.save(await s.upload('result')) });
  expect(await s.collect()).toMatchObject({ blocks: 0 });
  const second = await s.submit(job);
  expect(second.container_uuid).toBe(first.container_uuid);

  for (const { output_uuid } of [done, second]) await s.remove(output_uuid, false);
  expect(await s.submit({ ...job, only_existing: true })).toMatchObject({ outcome: 'unsatisfied' });
  await s.db.sql.updateTable('collections').set({ trash_at: s.db.now(), delete_at: s.db.now() }).execute();
  expect(await s.collect()).toMatchObject({ collections: 4, blocks: 2 });
});

/** Collects garbage once for each of its transactions, and runs `interfere` just before that one. */
async function atEveryStep(prepare, interfere, verify) {
  const s = await setUp();
  const write = s.db.write.bind(s.db);
  for (let step = 1; ; step += 1) {
    const state = await prepare(s, `step ${step}`);
    let [calls, outcome] = [0, undefined];
    const spy = vi.spyOn(s.db, 'write').mockImplementation(async (work) => {
      if (++calls === step) outcome = await interfere(s, state);
      return write(work);
    });
    await s.collect();
    spy.mockRestore();
    if (calls < step) return expect(step).toBeGreaterThan(3);
    await verify(s, state, outcome);
  }
}

async function deletedBlock(s, text) {
  const block = await s.upload(text);
  const hash = await s.save(block);
  await s.remove((await s.keep(hash)).uuid);
  return { block, hash, text };
}

test('a block that is sent again during a collection stays', () =>
  atEveryStep(
    deletedBlock,
    (s, { text }) => s.upload(text),
    async (s, { block }) => expect(await s.isStored(block)).toBe(true),
  ));

test('a block that is put in a new collection during a collection stays', () =>
  atEveryStep(
    deletedBlock,
    (s, { text }) => s.put(text),
    async (s, { block }) => expect(await s.isStored(block)).toBe(true),
  ));

test('an output that a running job stores during a collection stays, though it equals a deleted one', () =>
  atEveryStep(
    async (s, text) => {
      const request = await s.submit({ ...JOB, environment: { TEXT: text } });
      await s.start(request);
      return { ...(await deletedBlock(s, text)), request };
    },
    (s, { text, request }) => s.storeOutput(request, text),
    async (s, { block, hash, request }) => {
      expect(await s.isStored(block)).toBe(true);
      expect((await s.exit(request, 0, { output: hash })).output_uuid).not.toBeNull();
    },
  ));

test('many collections go in many transactions, and other work runs in between', async () => {
  const s = await setUp();
  const row = await s.remove((await s.put('many')).uuid);
  const copies = Array.from({ length: 699 }, (_, index) => ({ ...row, uuid: `${row.uuid}-${index}` }));
  await s.db.sql.insertInto('collections').values(copies).execute();
  const seen = new Set();
  let isDone = false;
  const collecting = s.collect().finally(() => {
    isDone = true;
  });
  while (!isDone) {
    await new Promise(setImmediate);
    seen.add((await s.db.write((tx) => tx.sql.selectFrom('collections').select('uuid').execute())).length);
  }
  expect(await collecting).toMatchObject({ collections: 700, blocks: 1 });
  expect([...seen]).toEqual(expect.arrayContaining([500, 300, 100]));
});
