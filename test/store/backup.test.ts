import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { expect, onTestFinished, test, vi } from 'vitest';
import { checkStorage } from '../../src/control/collections/check.js';
import { backUp, restore } from '../../src/store/backup.js';
import * as files from '../../src/store/backup-files.js';
import { connect } from '../../src/store/database.js';
import { postgresEngine } from '../../src/store/postgres.js';
import { sqliteEngine } from '../../src/store/sqlite.js';
import { storedBytesOf } from '../../src/store/storage-use.js';
import { openStore } from '../../src/store/store.js';
import { newDatabase } from '../support/postgres.js';
import { fileOf, storageHelpers } from '../support/storage.js';
import { POLICY, temporaryFolder, testStore } from '../support/store.js';

const ON_POSTGRES = process.env.TEST_STORE === 'postgres';

/** An empty place for a Berth, and a way to connect to its database any number of times. */
async function newPlace() {
  const folder = temporaryFolder();
  const url = ON_POSTGRES && (await newDatabase());
  return { folder, engine: () => (url ? postgresEngine(url, () => {}) : sqliteEngine(join(folder, 'berth.db'))) };
}

async function setUp() {
  const [source, target, backup] = [await newPlace(), await newPlace(), temporaryFolder()];
  const s = storageHelpers(await testStore({}, { folder: source.folder, engine: source.engine() }));
  return {
    s,
    backup,
    target,
    backUp: () => backUp(source.engine(), source.folder, backup),
    restore: (options?) => restore(target.engine(), target.folder, backup, options),
    async open() {
      const store = await openStore(target.engine(), target.folder, POLICY, {});
      onTestFinished(() => store.events.written.then(() => store.db.close()));
      return store;
    },
  };
}

/** Runs `before` ahead of each copy of a block. */
function beforeEachCopy(before) {
  const { copyBlock } = files;
  const spy = vi.spyOn(files, 'copyBlock').mockImplementation(async (...args) => {
    await before();
    return copyBlock(...args);
  });
  onTestFinished(() => spy.mockRestore());
}

const DAMAGE = [
  ['missing', rmSync],
  ['corrupt', (path) => writeFileSync(path, 'DATA')],
];

test('a restore has the blocks, the storage in use, the event log and the logs of running jobs', async () => {
  const { s, target, backUp, restore, open } = await setUp();
  await s.put('data');
  const job = await s.submit();
  await s.start(job);
  await s.logs.append(job.container_uuid, 'stdout', 0, Buffer.from('so far'), false);
  await s.events.written;
  writeFileSync(join(s.folder, 'events.jsonl.1'), 'older');
  expect([await backUp(), await restore()]).toEqual([
    { blocks: 1, damage: null },
    { blocks: 1, damage: null },
  ]);

  const store = await open();
  expect(await checkStorage(store)).toEqual({ blocks: 1, bytes: 4, damaged_blocks: [], damaged_collections: [] });
  expect(await storedBytesOf(store.db, s.alice.uuid)).toBe(4);
  expect((await store.events.read()).events).toEqual((await s.events.read()).events);
  const read = (...path) => readFileSync(join(target.folder, ...path), 'utf8');
  expect([read('events.jsonl.1'), read('logs', job.container_uuid, 'stdout')]).toEqual(['older', 'so far']);
});

test.each(DAMAGE)('a backup names the collections of a %s block, and does not copy it', async (problem, damage) => {
  const { s, backup, backUp } = await setUp();
  await s.put('sound');
  const { uuid } = await s.put('data', s.alice, { name: 'mine' });
  damage(fileOf(s.folder, 'data'));
  expect(await backUp()).toMatchObject({
    blocks: 1,
    damage: { blocks: [{ problem }], collections: [{ uuid, name: 'mine' }] },
  });
  expect(['sound', 'data'].map((text) => existsSync(fileOf(backup, text)))).toEqual([true, false]);
});

test.each(DAMAGE)(
  'a later backup replaces its own %s block, and keeps one that the Berth has lost',
  async (_, damage) => {
    const { s, backup, backUp } = await setUp();
    await s.put(['data', 'rest']);
    await backUp();
    damage(fileOf(backup, 'data'));
    damage(fileOf(s.folder, 'rest'));
    expect(await backUp()).toEqual({ blocks: 2, damage: null });
    for (const text of ['data', 'rest']) expect(readFileSync(fileOf(backup, text), 'utf8')).toBe(text);
  },
);

test.each(DAMAGE)('a restore refuses a %s block, and if told to go on, knows what is damaged', async (_, damage) => {
  const { s, backup, backUp, restore, open } = await setUp();
  const { uuid, portable_data_hash } = await s.put('data');
  await s.upload('unfinished');
  await backUp();
  for (const text of ['data', 'unfinished']) damage(fileOf(backup, text));
  await expect(restore()).rejects.toThrow(new RegExp(`1 collection not whole\\n  ${uuid}.*--allow-damage`, 's'));

  await restore({ allowDamage: true });
  const store = await open();
  expect(await store.db.sql.selectFrom('damaged_contents').selectAll().execute()).toMatchObject([
    { portable_data_hash },
  ]);
  expect(await checkStorage(store)).toMatchObject({ blocks: 1, damaged_collections: [{ uuid }] });
});

test.each([
  ['has no blocks', (backup) => rmSync(join(backup, 'blocks'), { recursive: true }), '1 block missing'],
  ['has half its records', (backup) => truncateSync(join(backup, 'records.jsonl.gz'), 300), 'is damaged'],
  ['has other text for records', (backup) => writeFileSync(join(backup, 'records.jsonl.gz'), 'text'), 'is damaged'],
])('a backup that %s is refused, and the database stays empty', async (_, damage, message) => {
  const { s, backup, backUp, restore } = await setUp();
  await s.put('data');
  await backUp();
  damage(backup);
  await expect(restore()).rejects.toThrow(message);
  await backUp();
  expect(await restore()).toEqual({ blocks: 1, damage: null });
});

test('a backup into an open folder closes the blocks to other accounts', async () => {
  const { s, backup, backUp } = await setUp();
  chmodSync(backup, 0o755);
  await s.put('data');
  await backUp();
  expect(statSync(join(backup, 'blocks')).mode & 0o777).toBe(0o700);
});

test('a backup that fails keeps the earlier records', async () => {
  const { s, backup, backUp } = await setUp();
  await s.put('data');
  const records = join(backup, 'records.jsonl.gz');
  writeFileSync(records, 'earlier');
  writeFileSync(join(backup, 'blocks'), 'a file where the folder should be');
  await expect(backUp()).rejects.toThrow('ENOTDIR');
  expect(readFileSync(records, 'utf8')).toBe('earlier');
  expect(readdirSync(backup).sort()).toEqual(['blocks', 'records.jsonl.gz']);
});

test('a backup is whole though a collection is deleted while it is made', async () => {
  const { s, backUp, restore } = await setUp();
  await s.put('kept');
  const { uuid } = await s.put('deleted');
  let deletion;
  beforeEachCopy(() => (deletion ??= s.remove(uuid).then(() => s.collect())));
  expect([await backUp(), await restore()]).toEqual([
    { blocks: 1, damage: null },
    { blocks: 1, damage: null },
  ]);
});

test('no transaction is open while a restore copies blocks, so they may take any time', async () => {
  const { s, target, backUp, restore } = await setUp();
  await s.put(['one', 'two']);
  await backUp();
  const observer = connect(target.engine());
  onTestFinished(() => observer.destroy());
  const open = sql`select pid from pg_stat_activity where datname = current_database() and state = 'idle in transaction'`;
  const seen = [];
  beforeEachCopy(async () => {
    if (ON_POSTGRES) return seen.push((await open.execute(observer)).rows.length);
    // This fails if another connection has begun to write.
    for (const statement of ['begin immediate', 'rollback']) await sql.raw(statement).execute(observer);
    seen.push(0);
  });
  await restore();
  expect(seen).toEqual([0, 0]);
});
