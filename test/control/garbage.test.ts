import { expect, test } from 'vitest';
import { addCollection, getCollection, updateCollection } from '../../src/control/collections/collections.js';
import { collectGarbage } from '../../src/control/collections/garbage.js';
import { contentOf, saveContent } from '../../src/store/manifests.js';
import { testStore } from '../support/store.js';

async function setUp() {
  const s = await testStore();
  const upload = (text) => s.blocks.put([Buffer.from(text)], s.alice.uuid);
  async function save(locator, name = 'f') {
    const content = contentOf(`. ${locator} 0:1:${name}\n`);
    await s.db.write((tx) => saveContent(tx, content, s.alice.uuid));
    return content.portable_data_hash;
  }
  const keep = (hash) => s.db.write((tx) => addCollection(tx, s.alice, hash, {}));
  const remove = (uuid, now = true) =>
    s.db.write(async (tx) =>
      updateCollection(tx, s.alice, await getCollection(tx, s.alice, uuid), {
        trash_at: tx.now(),
        ...(now && { delete_at: tx.now() }),
      }),
    );
  const isStored = (locator) =>
    s.blocks.soundFile(locator).then(
      () => true,
      () => false,
    );
  return { ...s, upload, save, keep, remove, isStored, collect: (dryRun = false) => collectGarbage(s.store, dryRun) };
}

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
