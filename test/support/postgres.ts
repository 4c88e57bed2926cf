import { randomUUID } from 'node:crypto';
import pg from 'pg';

/** The URL of a new, empty database on the server that `npm test` has started. */
export async function newDatabase() {
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  const admin = new pg.Client(`${process.env.TEST_POSTGRES}postgres`);
  await admin.connect();
  await admin.query(`create database ${name}`);
  await admin.end();
  return process.env.TEST_POSTGRES + name;
}
