import { expect, test } from 'vitest';
import { updateCollection } from '../../src/control/collections/collections.js';
import { createCollection } from '../../src/control/collections/edit.js';
import { collectGarbage } from '../../src/control/collections/garbage.js';
import { rerunRequest } from '../../src/control/requests/rerun.js';
import { hasAttributes } from '../../src/store/attributes.js';
import { contentOf } from '../../src/store/manifests.js';
import { testStore } from '../support/store.js';

const EMPTY = 'd41d8cd98f00b204e9800998ecf8427e+0';
const content = contentOf(`. ${EMPTY} 0:0:f 0:0:l\n./d ${EMPTY} 0:0:g\n`);
const { portable_data_hash } = content;
const LINKED = { links: [{ path: 'l', target: 'f' }], executable: [] };

async function setUp() {
  const s = await testStore();
  const put = (attributes?, owner = s.alice, stored = content) =>
    s.db.write((tx) => createCollection(tx, owner, { attributes }, stored, { uniqueName: false, ifAbsent: true }));
  const submit = (mount) => s.submit({ mounts: { '/in': { kind: 'collection', ...mount } } });
  const resolved = async (mount) => (await s.container(await submit(mount))).mounts['/in'];
  const keyOf = async (mount) => (await s.container(await submit(mount))).reuse_key;
  return { ...s, put, submit, resolved, keyOf };
}

test('links are in the reuse key, and modes only if they are exact', async () => {
  const s = await setUp();
  const [plain, executable] = [await s.put(), await s.put({ links: [], executable: ['f'] })];
  const [linked, both] = [await s.put(LINKED), await s.put({ ...LINKED, executable: ['f', 'l'] })];
  const keys = [];
  for (const exact_modes of [false, true])
    for (const { uuid } of [plain, executable, linked, both]) keys.push(await s.keyOf({ uuid, exact_modes }));
  expect(keys.map((key) => keys.indexOf(key))).toEqual([0, 0, 2, 2, 4, 5, 6, 7]);
});

test('a mount without links resolves as it did before there were attributes', async () => {
  const s = await setUp();
  const { uuid } = await s.put({ ...LINKED, executable: ['d/g'] });
  expect(await s.resolved({ uuid, path: '/d' })).toEqual({ kind: 'collection', portable_data_hash, path: '/d' });
});

test("a hash alone has the links of the caller's newest collection, and a rerun keeps what it had", async () => {
  const s = await setUp();
  await s.put();
  await s.put(LINKED, s.bob);
  const before = await s.submit({ portable_data_hash });
  expect((await s.container(before)).mounts['/in']).toEqual({ kind: 'collection', portable_data_hash });

  const { attributes_hash } = await s.put(LINKED);
  expect(await s.resolved({ portable_data_hash })).toMatchObject({ attributes_hash });
  const rerun = await s.satisfy(await s.db.write((tx) => rerunRequest(tx, s.alice, before, {}, undefined)));
  expect((await s.container(rerun)).reuse_key).toBe((await s.container(before)).reuse_key);
});

test('a collection of nothing but a dangling link does not change the empty collection', async () => {
  const s = await setUp();
  await s.put(LINKED, s.alice, contentOf(''));
  expect(await s.resolved({})).toEqual({ kind: 'collection', portable_data_hash: EMPTY, writable: true });
});

test('unknown attributes are refused at submission', async () => {
  const s = await setUp();
  const { uuid } = await s.put();
  await expect(s.submit({ uuid, attributes_hash: '0'.repeat(64) })).rejects.toThrow('has no attributes');
});

test('what a runner without links makes of a mount with links is not reused', async () => {
  const s = await setUp();
  const reusable = [];
  for (const { uuid } of [await s.put(), await s.put(LINKED)]) {
    const request = await s.submit({ uuid });
    await s.start(request);
    reusable.push((await s.container(request)).reusable);
  }
  expect(reusable).toEqual([true, false]);
});

test('attributes are collected with their manifest', async () => {
  const s = await setUp();
  const row = await s.put(LINKED);
  await collectGarbage(s.store, false);
  expect(await hasAttributes(s.db, portable_data_hash)).toBe(true);
  await s.db.write((tx) => updateCollection(tx, s.alice, row, { trash_at: tx.now(), delete_at: tx.now() }));
  await collectGarbage(s.store, false);
  expect(await hasAttributes(s.db, portable_data_hash)).toBe(false);
});
