import { constants, createReadStream, createWriteStream, existsSync } from 'node:fs';
import { copyFile, cp, mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream/promises';
import { createGunzip, createGzip } from 'node:zlib';
import { sql } from 'kysely';
import { hasCode, invalid } from '../model/refusal.js';
import { writeAtomically } from '../streams/atomic-write.js';
import { blockPath } from './blocks.js';
import { connect, type Sql } from './database.js';
import { migrate } from './migrations.js';
import type { SqlEngine } from './sql-engine.js';
import { TABLE_KEYS } from './tables.js';

// A backup holds no Temporal state. Workflows act on the records, so after a restore they are simply started again.

const RECORDS = 'records.jsonl.gz';
const ROWS_AT_ONCE = 100;

type Line = { migrations: string[] } | { table: string; rows: Record<string, unknown>[] } | { end: true };

/** Copies a running Berth into a folder. Over an earlier backup it copies only the new blocks. */
export async function backUp(
  engine: SqlEngine,
  storage: string,
  destination: string,
): Promise<{ blocks: number; missing: string[] }> {
  await mkdir(destination, { recursive: true, mode: 0o700 });
  const db = connect(engine);
  try {
    const blocks: string[] = [];
    const missing: string[] = [];
    // The records are renamed into place last, so an interrupted backup leaves the previous backup whole.
    await writeAtomically(join(destination, RECORDS), async (partial) => {
      await db.transaction().execute(async (snapshot) => {
        if (engine.shared) await sql`set transaction isolation level repeatable read`.execute(snapshot);
        await pipeline(dump(snapshot, blocks), createGzip(), createWriteStream(partial, { mode: 0o600, flush: true }));
      });
      for (const sha256 of blocks) {
        const copied = await copyBlock(sha256, storage, destination);
        // A block that was garbage-collected after the snapshot was unused, so it does not count as missing.
        if (!copied && (await db.selectFrom('blocks').select('md5').where('sha256', '=', sha256).executeTakeFirst()))
          missing.push(sha256);
      }
      await copyFolder(join(storage, 'git'), join(destination, 'git'));
    });
    return { blocks: blocks.length, missing };
  } finally {
    await db.destroy();
  }
}

async function* dump(db: Sql, blocks: string[]): AsyncGenerator<string> {
  const line = (value: Line) => `${JSON.stringify(value)}\n`;
  yield line({ migrations: (await db.selectFrom('migrations').select('name').execute()).map(({ name }) => name) });
  const present = new Set((await db.introspection.getTables()).map(({ name }) => name));
  for (const [table, key] of Object.entries(TABLE_KEYS).filter(([table]) => present.has(table))) {
    const columns = sql.join(key.map((column) => sql.ref(column)));
    for (let after = sql`true`; ; ) {
      const page = sql<
        Record<string, unknown>
      >`select * from ${sql.table(table)} where ${after} order by ${columns} limit ${ROWS_AT_ONCE}`;
      const { rows } = await page.execute(db);
      const last = rows.at(-1);
      if (!last) break;
      if (table === 'blocks') blocks.push(...rows.map(({ sha256 }) => String(sha256)));
      yield line({ table, rows });
      after = sql`(${columns}) > (${sql.join(key.map((column) => last[column]))})`;
    }
  }
  yield line({ end: true });
}

/** Fills an empty database, of either kind, from a backup of this release or an earlier one. */
export async function restore(engine: SqlEngine, storage: string, source: string): Promise<void> {
  if (!existsSync(join(source, RECORDS))) throw invalid(`${source} is not a backup: it has no ${RECORDS}`);
  const db = connect(engine);
  try {
    if ((await db.introspection.getTables()).length > 0)
      throw invalid('this Berth already has records; restore into a new BERTH_HOME or an empty database');
    await db.transaction().execute(async (tx) => {
      let isWhole = false;
      await pipeline(createReadStream(join(source, RECORDS)), createGunzip(), async (input) => {
        for await (const text of createInterface({
          input: input as NodeJS.ReadableStream,
          crlfDelay: Number.POSITIVE_INFINITY,
        })) {
          const line = JSON.parse(text) as Line;
          if ('migrations' in line) await migrate(tx, line.migrations);
          else if ('end' in line) isWhole = true;
          else await restoreRows(tx, line.table, line.rows, source, storage);
        }
      });
      if (!isWhole) throw invalid(`${join(source, RECORDS)} is cut short`);
      await migrate(tx);
      await tx
        .insertInto('settings')
        .values({ name: RESTORED, value: '' })
        .onConflict((conflict) => conflict.doNothing())
        .execute();
      await copyFolder(join(source, 'git'), join(storage, 'git'));
    });
  } finally {
    await db.destroy();
  }
}

/** The name of a setting that exists from a restore until the next start has restarted the workflows. */
export const RESTORED = 'restored';

async function restoreRows(
  tx: Sql,
  table: string,
  rows: Record<string, unknown>[],
  source: string,
  storage: string,
): Promise<void> {
  const columns = Object.keys(rows[0] ?? {});
  const values = rows.map((row) => sql`(${sql.join(columns.map((column) => row[column]))})`);
  // Conflicts are ignored because a migration may already have inserted a row, such as the empty manifest.
  await sql`insert into ${sql.table(table)} (${sql.join(columns.map((column) => sql.ref(column)))}) values ${sql.join(values)} on conflict do nothing`.execute(
    tx,
  );
  if (table === 'blocks') for (const { sha256 } of rows) await copyBlock(String(sha256), source, storage);
}

async function copyBlock(sha256: string, from: string, to: string): Promise<boolean> {
  const target = blockPath(join(to, 'blocks'), sha256);
  if (existsSync(target)) return true;
  await mkdir(dirname(target), { recursive: true });
  try {
    const source = blockPath(join(from, 'blocks'), sha256);
    await writeAtomically(target, (partial) => copyFile(source, partial, constants.COPYFILE_FICLONE), { flush: true });
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return false;
    throw error;
  }
  return true;
}

async function copyFolder(from: string, to: string): Promise<void> {
  if (existsSync(from)) await cp(from, to, { recursive: true });
}
