import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { loadRequest, updateRequest } from '../../src/control/requests/rows.js';
import { readSetting, saveSetting } from '../../src/store/database.js';
import { fixedQuery } from '../../src/store/query-by-key.js';
import { testStore } from '../support/store.js';

const storedName = async ({ db }, uuid) => (await loadRequest(db, uuid)).name;

test('a fixed query takes each value in its place, also an empty one or one that looks like SQL', async () => {
  const { db } = await testStore();
  const between = fixedQuery((from, low, high) =>
    from
      .selectFrom('settings')
      .select('value')
      .where('value', '<', high)
      .where('value', '>=', low)
      .where('name', '=', 'n'),
  );
  await db.write((tx) => saveSetting(tx, 'n', 'm'));
  expect(await between(db, '', 'z')).toEqual([{ value: 'm' }]);
  expect(await between(db, 'z', 'a')).toEqual([]);
  expect(await between(db, "z' or '1' = '1", 'zz')).toEqual([]);
});

test('a transaction reads a row that it has updated as the database has it', async () => {
  const s = await testStore();
  const { uuid } = await s.admit({ name: 'before' });
  const inside = await s.db.write(async (tx) => {
    const stale = await loadRequest(tx, uuid);
    await updateRequest(tx, stale, { name: 'after', properties: { a: 1 } });
    await updateRequest(tx, stale, { description: 'second', name: undefined });
    return loadRequest(tx, uuid);
  });
  expect(inside).toMatchObject({ name: 'after', description: 'second', properties: { a: 1 } });
  expect(inside).toEqual(await loadRequest(s.db, uuid));
});

test('a write that overlaps an update is not hidden by it', async () => {
  const s = await testStore();
  const { uuid } = await s.admit({ name: 'before' });
  const inside = await s.db.write(async (tx) => {
    await Promise.all([
      updateRequest(tx, await loadRequest(tx, uuid), { description: 'updated' }),
      tx.sql.updateTable('container_requests').set({ name: 'overlapped' }).execute(),
    ]);
    return loadRequest(tx, uuid);
  });
  expect(inside).toMatchObject({ name: 'overlapped', description: 'updated' });
});

test("the next write of a group does not see a failed one's update", async () => {
  const s = await testStore();
  const { uuid } = await s.admit({ name: 'before' });
  const [, { value }] = await Promise.allSettled([
    s.db.writeInGroup(async (tx) => {
      await updateRequest(tx, await loadRequest(tx, uuid), { name: 'undone' });
      throw new Error('refused');
    }),
    s.db.writeInGroup(async (tx) => (await loadRequest(tx, uuid)).name),
  ]);
  expect([value, await storedName(s, uuid)]).toEqual(['before', 'before']);
});

test('work that changes nothing does not wait for the write lock', async () => {
  const { db } = await testStore();
  await db.write((tx) => saveSetting(tx, 'n', 'read'));
  db.beforeWrite = () => new Promise(() => {});
  expect(await db.writeIfNeeded((tx) => readSetting(tx, 'n'))).toBe('read');
});

test.each([
  ['a statement', (tx) => saveSetting(tx, 'n', 'v'), { saved: 'v', messages: 0, events: 0 }],
  ['a statement whose error it catches', (tx) => saveSetting(tx, 'n', 'v').catch(() => {}), { saved: 'v' }],
  ['raw SQL', (tx) => sql`insert into settings (name, value) values ('n', 'v')`.execute(tx.sql), { saved: 'v' }],
  ['a message', (tx) => tx.send({ type: 'changed', workflowId: 'w', uuid: 'w', urgent: true }), { messages: 1 }],
  ['an event', async (tx) => tx.record({ type: 'runner.fit', runner: 'r' }), { events: 1 }],
  ['a last step', async (tx) => tx.beforeCommit((last) => saveSetting(last, 'n', 'v')), { saved: 'v' }],
])('work that turns out to need %s is done under the lock, once', async (_, work, expected) => {
  const { db } = await testStore();
  const seen = { messages: 0, events: 0, locks: 0 };
  db.onMessage = () => void seen.messages++;
  db.onEvent = () => void seen.events++;
  db.beforeWrite = () => void seen.locks++;
  await db.writeIfNeeded(work);
  expect({ ...seen, saved: await readSetting(db, 'n') }).toMatchObject({ ...expected, locks: 1 });
});

test('a query for all columns has one that was added since it last ran', async () => {
  const { db } = await testStore();
  const read = async () => (await sql`select * from added_to`.execute(db.sql)).rows;
  await sql`create table added_to (one text)`.execute(db.sql);
  await sql`insert into added_to values ('1')`.execute(db.sql);
  expect(await read()).toEqual([{ one: '1' }]);
  await sql`alter table added_to add column two text default '2'`.execute(db.sql);
  expect(await read()).toEqual([{ one: '1', two: '2' }]);
});
