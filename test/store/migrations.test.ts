import { sql } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/store/database.js';
import { migrate } from '../../src/store/migrations.js';
import { newEngine, temporaryFolder } from '../support/store.js';

/** Stores rows in the schema of release 0.1.0, migrates, and returns the rows in their order. */
async function upgraded(table, rows, query = sql`select * from ${sql.table(table)} order by uuid`) {
  const db = connect(await newEngine(temporaryFolder()));
  onTestFinished(() => db.destroy());
  await db.transaction().execute((tx) => migrate(tx, ['001-records', '002-lists-by-age']));
  const tables = await db.introspection.getTables();
  // Required columns get "0", which is a number, valid JSON, and the key of the one user and the one runner.
  function insert(into, fields) {
    const required = tables.find(({ name }) => name === into).columns.filter(({ isNullable }) => !isNullable);
    const blank = Object.fromEntries(required.map(({ name }) => [name, '0']));
    return db
      .insertInto(into)
      .values({ ...blank, uuid: '0', ...fields })
      .execute();
  }
  await insert('users', {});
  await insert('runners', {});
  for (const [index, row] of rows.entries()) await insert(table, { ...row, uuid: `row-${100 + index}` });
  await db.transaction().execute((tx) => migrate(tx));
  return (await query.execute(db)).rows;
}

// The sentences are spelled out as the release stored them, so that rewording today's does not change this test.
test.each([
  [
    'container_requests',
    [
      ['waiting for request "waiting until" (b0000-xvhdp-000000000000000) and 2 more', 'dependency'],
      ['waiting until 2030-01-01T00:00:00Z', 'start_time'],
      ['waiting to retry, after attempt 1 of 3 failed: fetching the image failed', 'retry'],
      ['fetching the image alpine', 'image'],
      ['fetching its git repositories', 'repositories'],
      ['waiting for a runner to join', 'runner'],
      ['Docker does not answer', 'docker'],
      [null, null],
    ],
  ],
  [
    'containers',
    [
      ['fetching the image on r1: 40%', 'image'],
      ['held at priority 0', 'held'],
      ['paused before it started', 'paused'],
      ['waiting for a runner: r1 is draining', 'runner'],
      ['waiting for 2 cores to come free', 'resources'],
      ['waiting behind a larger job that is first in the queue', 'larger_job'],
      ["waiting for room in its user's quota of 1 GPU", 'quota'],
      ['waiting for the other nodes of its job', 'other_nodes'],
      ['waiting for room for all 3 nodes', 'room_for_nodes'],
      ['waiting for a free overlay address on r1', 'address'],
      ['it asks for 4 GPUs, and the largest runner has 2', 'unfit'],
      [null, null],
    ],
  ],
])('the waiting reasons in %s keep their text and get a kind', async (table, cases) => {
  const rows = await upgraded(
    table,
    cases.map(([waiting_reason]) => ({ waiting_reason })),
  );
  expect(rows.map((row) => [row.waiting_reason, row.waiting_kind])).toEqual(cases);
});

const TIME_LIMIT = "it will be stopped at 2030-01-01T00:00:00Z by its user's max_runtime of 1h";
const IDLE = "it will be stopped at 2030-01-01T00:00:00Z by its user's idle_timeout of 1h, unless it gets busy";

test("Berth's warnings about a container get a kind, and a job's own do not", async () => {
  const cases = [
    [{ warning: 'a process was killed when it ran out of memory: its limit was 1 GiB' }, ['out_of_memory']],
    [{ warning: 'the log was cut short' }, ['log_cut']],
    [{ warning: TIME_LIMIT }, ['time_limit']],
    [{ warning: IDLE }, ['idle']],
    [{ warning: 'the loss is rising' }, []],
    [{ activity: 'it will be stopped soon' }, []],
    [{}, []],
  ];
  const rows = await upgraded(
    'containers',
    cases.map(([runtime_status]) => ({ runtime_status })),
  );
  expect(rows.map((row) => [row.runtime_status, row.warnings.map(({ kind }) => kind)])).toEqual(cases);
});

test("an unmanaged container's warning gets a kind", async () => {
  const rows = await upgraded(
    'guests',
    [TIME_LIMIT, IDLE, null].map((warning) => ({ warning })),
  );
  expect(rows.map((row) => row.warning_kind)).toEqual(['time_limit', 'idle', null]);
});

test("each owner's storage is counted from the collections that are already there", async () => {
  const empty = 'd41d8cd98f00b204e9800998ecf8427e+0';
  const rows = [
    ['alice', null],
    ['alice', '2030'],
    ['bob', '2030'],
    ['bob', '2031'],
  ].map(([owner_uuid, delete_at]) => ({ owner_uuid, delete_at, portable_data_hash: empty, file_size_total: 7 }));
  const counted = sql`select owner_uuid, delete_at, bytes from owned_contents natural join storage_use order by 1`;
  expect(await upgraded('collections', rows, counted)).toEqual([
    { owner_uuid: 'alice', delete_at: null, bytes: 7 },
    { owner_uuid: 'bob', delete_at: '2031', bytes: 7 },
  ]);
});
