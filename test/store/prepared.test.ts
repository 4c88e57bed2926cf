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
