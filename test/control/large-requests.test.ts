import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { findContainer } from '../../src/control/requests/find-container.js';
import { updateRequest } from '../../src/control/requests/rows.js';
import { holdersOf, noteContents } from '../../src/control/runners/contents.js';
import { exceedsDatabase } from '../../src/model/refusal.js';
import { IMAGE, testStore } from '../support/store.js';

const words = (count) => Array.from({ length: count }, (_, index) => `w${index}`);
const TOO_MANY = Array(4).fill(['uuid', 'in', words(10_000)]);

test('a contains filter of 1,500 values decides what is reused', async () => {
  const s = await testStore();
  const command = words(1500);
  const first = await s.submit({ command });
  const containerWith = async (values) =>
    (await s.submit({ command, filters: [['command', 'contains', values]] })).container_uuid;
  expect(await containerWith(command)).toBe(first.container_uuid);
  expect(await containerWith([...command, 'other'])).not.toBe(first.container_uuid);
});

test('filters that are too large are refused, and end a request that was stored with them', async () => {
  const s = await testStore();
  await expect(s.admit({ filters: TOO_MANY })).rejects.toThrow('the limit is 30,000');
  const row = await s.admit();
  await s.db.write((tx) => updateRequest(tx, row, { filters: TOO_MANY, resolved_image: IMAGE }));
  expect(await findContainer(s.store, row.uuid)).toMatchObject({
    step: { next: 'end' },
    status: { outcome: 'failed', failure: { kind: 'invalid', message: expect.stringContaining('40,000 values') } },
  });
});

test('a statement that is too large for the database is told from other errors', async () => {
  const { db } = await testStore();
  const errorOf = (statement) => statement.execute(db.sql).then(expect.unreachable, (error) => error);
  expect(exceedsDatabase(await errorOf(sql`select ${sql.raw(Array(3000).fill(1).join())}`))).toBe(true);
  expect(exceedsDatabase(await errorOf(sql`select ${sql.raw(Array(50_000).fill(1).join('+'))}`))).toBe(true);
  expect(exceedsDatabase(await errorOf(sql`select * from nowhere`))).toBe(false);
});

test('a job may have more inputs than a statement has variables', async () => {
  const { db } = await testStore();
  const inputs = words(25_000);
  await db.write((tx) => noteContents(tx, 'r1', inputs));
  expect(await holdersOf(db, inputs)).toHaveLength(25_000);
});
