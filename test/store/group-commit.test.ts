import { sql } from 'kysely';
import { expect, test, vi } from 'vitest';
import { readSetting, saveSetting } from '../../src/store/database.js';
import { MAX_GROUP_SIZE } from '../../src/store/group-commit.js';
import { testStore } from '../support/store.js';

/** A write with one of each effect. */
const saving = (name, lastStep) => async (tx) => {
  await saveSetting(tx, name, 'saved');
  await tx.send({ type: 'changed', workflowId: name, uuid: name, urgent: true });
  tx.record({ type: 'runner.fit', runner: name });
  if (lastStep) tx.beforeCommit(lastStep);
  return name;
};

const saved = async (db, names) => Promise.all(names.map(async (name) => (await readSetting(db, name)) !== undefined));

test('a write that fails in a group leaves nothing behind, and the others are kept', async () => {
  const { db } = await testStore();
  const [messages, events, shared, own] = [[], [], vi.fn(), vi.fn()];
  db.onMessage = ({ message }) => messages.push(message.uuid);
  db.onEvent = ({ runner }) => events.push(runner);
  const outcomes = await Promise.allSettled([
    db.writeInGroup(saving('first', shared)),
    db.writeInGroup(async (tx) => {
      await saving('refused', own)(tx);
      expect(await readSetting(tx, 'refused')).toBe('saved');
      await sql`select * from no_such_table`.execute(tx.sql);
    }),
    db.writeInGroup(async (tx) => [await readSetting(tx, 'first'), await readSetting(tx, 'refused')]),
    db.writeInGroup(saving('last', shared)),
  ]);
  expect(outcomes.map(({ value, reason }) => value ?? reason.message)).toEqual([
    'first',
    expect.stringContaining('no_such_table'),
    ['saved', undefined],
    'last',
  ]);
  expect(await saved(db, ['first', 'refused', 'last'])).toEqual([true, false, true]);
  expect([messages, events]).toEqual([
    ['first', 'last'],
    ['first', 'last'],
  ]);
  expect((await db.undelivered()).map(({ message }) => message.uuid)).not.toContain('refused');
  expect([shared.mock.calls.length, own.mock.calls.length]).toEqual([1, 0]);
});

test("a group's last step does not see what a failed write has read", async () => {
  const { db } = await testStore();
  const seen = [];
  await Promise.allSettled([
    db.writeInGroup(saving('first', async (tx) => void seen.push(await readSetting(tx, 'refused')))),
    db.writeInGroup(async (tx) => {
      await saving('refused')(tx);
      throw new Error(await readSetting(tx, 'refused'));
    }),
  ]);
  expect([seen, await saved(db, ['first', 'refused'])]).toEqual([[undefined], [true, false]]);
});

test('no write of a group is acknowledged unless the group commits', async () => {
  const { db } = await testStore();
  const failure = new Error('the last step failed');
  const writes = [saving('first'), saving('second', () => Promise.reject(failure))];
  const outcomes = await Promise.allSettled(writes.map((work) => db.writeInGroup(work)));
  expect(outcomes.map(({ reason }) => reason)).toEqual([failure, failure]);
  expect(await saved(db, ['first', 'second'])).toEqual([false, false]);
  expect(await db.writeInGroup(saving('later'))).toBe('later');
});

test('writes keep their order, and a group has a limit', async () => {
  const { db } = await testStore();
  const steps = [];
  const commit = async () => void steps.push('commit');
  const noting = (name) => async (tx) => {
    steps.push(name);
    tx.beforeCommit(commit);
  };
  const many = Array.from({ length: MAX_GROUP_SIZE }, () => 'many');
  await Promise.all([
    db.writeInGroup(noting('before')),
    db.write(noting('alone')),
    ...[...many, 'over'].map((name) => db.writeInGroup(noting(name))),
  ]);
  expect(steps).toEqual(['before', 'commit', 'alone', 'commit', ...many, 'commit', 'over', 'commit']);
});
