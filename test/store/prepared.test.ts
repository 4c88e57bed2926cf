import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { findUser } from '../../src/control/users/users.js';
import { testStore } from '../support/store.js';

test('a frequent query gives the right row for each key, and works again after its table has changed', async () => {
  const { db, alice, bob } = await testStore();
  for (let round = 0; round < 15; round += 1)
    for (const { uuid, username } of [alice, bob]) expect(await findUser(db, uuid)).toMatchObject({ username });
  await sql`alter table users add column added text`.execute(db.sql);
  // PostgreSQL refuses the prepared statement once.
  await findUser(db, alice.uuid).catch((error) => expect(error.code).toBe('0A000'));
  expect(await findUser(db, bob.uuid)).toMatchObject({ username: 'bob' });
  expect(await findUser(db, 'nobody')).toBeUndefined();
});

test('a transaction sees each of its own writes in a query that it has made before', async () => {
  const { db, alice } = await testStore();
  await db.write(async (tx) => {
    const name = async () => (await findUser(tx, alice.uuid))?.username;
    Object.assign(await findUser(tx, alice.uuid), { username: 'changed by a caller' });
    expect(await name()).toBe('alice');
    await tx.sql.updateTable('users').set({ username: 'built' }).where('uuid', '=', alice.uuid).execute();
    expect(await name()).toBe('built');
    await sql`update users set username = 'raw' where uuid = ${alice.uuid}`.execute(tx.sql);
    expect(await name()).toBe('raw');
    await tx.sql.deleteFrom('users').where('uuid', '=', alice.uuid).execute();
    expect(await name()).toBeUndefined();
  });
});
