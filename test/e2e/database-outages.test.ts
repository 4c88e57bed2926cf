import Fastify from 'fastify';
import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { answerErrors } from '../../src/api/errors.js';
import { connect } from '../../src/store/database.js';
import { postgresEngine } from '../../src/store/postgres.js';
import { newDatabase } from '../support/postgres.js';

async function replyTo(query, url) {
  const db = connect(postgresEngine(url, () => {}));
  onTestFinished(() => db.destroy());
  const app = Fastify();
  answerErrors(app);
  app.get('/', () => db.transaction().execute((tx) => query.execute(tx)));
  const reply = await app.inject('/');
  return [reply.statusCode, reply.json()];
}

const TRY_AGAIN = [503, { errors: ['the database does not answer; try again in a moment'] }];

test('a call may be repeated if PostgreSQL cannot be reached', async () => {
  expect(await replyTo(sql`select 1`, 'postgres://berth@127.0.0.1:1/berth')).toEqual(TRY_AGAIN);
});

test('a call may be repeated if PostgreSQL ends its connection, but not if it refuses the query', async () => {
  const url = await newDatabase();
  expect(await replyTo(sql`select pg_terminate_backend(pg_backend_pid())`, url)).toEqual(TRY_AGAIN);
  expect((await replyTo(sql`select * from nothing`, url))[0]).toBe(500);
});
