import { createReadStream, createWriteStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { sql } from 'kysely';
import { invalid, messageOf } from '../model/refusal.js';
import type { Sql } from './database.js';
import { migrate } from './migrations.js';
import type { SqlEngine } from './sql-engine.js';
import { TABLE_KEYS, type Tables } from './tables.js';

// The records of a backup are one compressed file of JSON lines: the migrations, the rows of each table, and an end mark.

export const RECORDS = 'records.jsonl.gz';
const ROWS_AT_ONCE = 100;

type Row = Record<string, unknown>;
type Line = { migrations: string[] } | { table: string; rows: Row[] } | { end: true };

/** Writes the records as they are at one moment. */
export function dumpRecords(db: Sql, engine: SqlEngine, path: string): Promise<void> {
  return db.transaction().execute(async (snapshot) => {
    if (engine.shared) await sql`set transaction isolation level repeatable read`.execute(snapshot);
    await allowSlowDisk(snapshot, engine);
    await pipeline(dump(snapshot), createGzip(), createWriteStream(path, { mode: 0o600, flush: true }));
  });
}

/** PostgreSQL ends a transaction that is idle for long. These hold no write lock, and may wait for a slow disk. */
async function allowSlowDisk(tx: Sql, engine: SqlEngine): Promise<void> {
  if (engine.shared) await sql`set local idle_in_transaction_session_timeout = 0`.execute(tx);
}

async function* dump(db: Sql): AsyncGenerator<string> {
  const line = (value: Line) => `${JSON.stringify(value)}\n`;
  yield line({ migrations: (await db.selectFrom('migrations').select('name').execute()).map(({ name }) => name) });
  const present = new Set((await db.introspection.getTables()).map(({ name }) => name));
  for (const [table, key] of Object.entries(TABLE_KEYS).filter(([table]) => present.has(table))) {
    const columns = sql.join(key.map((column) => sql.ref(column)));
    for (let after = sql`true`; ; ) {
      const page = sql<Row>`select * from ${sql.table(table)} where ${after} order by ${columns} limit ${ROWS_AT_ONCE}`;
      const { rows } = await page.execute(db);
      const last = rows.at(-1);
      if (!last) break;
      yield line({ table, rows });
      after = sql`(${columns}) > (${sql.join(key.map((column) => last[column]))})`;
    }
  }
  yield line({ end: true });
}

/** Throws at the end if the file is not whole. Its compression has a checksum. */
async function* linesOf(path: string): AsyncGenerator<Line> {
  const [file, input] = [createReadStream(path), createGunzip()];
  file.on('error', (error) => input.destroy(error)).pipe(input);
  let isWhole = false;
  try {
    for await (const text of createInterface({ input, crlfDelay: Number.POSITIVE_INFINITY })) {
      const line = JSON.parse(text) as Line;
      isWhole = 'end' in line;
      yield line;
    }
  } catch (error) {
    throw invalid(`${path} is damaged: ${messageOf(error)}`);
  } finally {
    file.destroy();
  }
  if (!isWhole) throw invalid(`${path} is cut short`);
}

/** The rows of one table. The whole file is read, and so verified. */
export async function* rowsOf<Table extends keyof Tables>(path: string, table: Table): AsyncGenerator<Tables[Table]> {
  for await (const line of linesOf(path))
    if ('table' in line && line.table === table) yield* line.rows as unknown as Tables[Table][];
}

/** Fills an empty database and migrates it. `finish` runs in the same transaction. */
export function loadRecords(db: Sql, engine: SqlEngine, path: string, finish: (tx: Sql) => Promise<void>) {
  return db.transaction().execute(async (tx) => {
    await allowSlowDisk(tx, engine);
    for await (const line of linesOf(path)) {
      if ('migrations' in line) await migrate(tx, line.migrations);
      else if ('table' in line) await insertRows(tx, line.table, line.rows);
    }
    await migrate(tx);
    await finish(tx);
  });
}

async function insertRows(tx: Sql, table: string, rows: Row[]): Promise<void> {
  const columns = Object.keys(rows[0] ?? {});
  const values = rows.map((row) => sql`(${sql.join(columns.map((column) => row[column]))})`);
  // Conflicts are ignored because a migration may already have inserted a row, such as the empty manifest.
  await sql`insert into ${sql.table(table)} (${sql.join(columns.map((column) => sql.ref(column)))}) values ${sql.join(values)} on conflict do nothing`.execute(
    tx,
  );
}
