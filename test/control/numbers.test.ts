import { expect, test } from 'vitest';
import { requeueRequest } from '../../src/control/containers/requeue.js';
import { lookUp } from '../../src/control/lists/lookup.js';
import { listNumbered } from '../../src/control/lists/numbered.js';
import { reserveNumbers } from '../../src/control/requests/numbers.js';
import { testStore } from '../support/store.js';

async function lab() {
  const s = await testStore();
  async function array(count, fields = {}, owner = s.alice) {
    const first = await s.db.write((tx) => reserveNumbers(tx, owner.uuid, count));
    const rows = [];
    for (let at = 0; at < count; at++)
      rows.push(await s.reconcile(await s.admit({ job_number: first + at, use_existing: false, ...fields }, owner)));
    return rows;
  }
  const started = async (row) => {
    const satisfied = await s.satisfy(row);
    await s.start(satisfied);
    return satisfied;
  };
  const wakeUps = async (row) =>
    (await s.db.sql.selectFrom('outbox').select('message').execute()).filter(
      ({ message }) => message.uuid === row.uuid && message.type === 'changed',
    ).length;
  const list = async (actor, query = {}) =>
    (await listNumbered(s.db, actor, { mine: false, usage: true, after: 0, ...query })).items;
  return { ...s, array, started, wakeUps, list, run: async (row, code) => s.exit(await started(row), code) };
}

test.for([
  ['succeeded', [0, 0], 'free'],
  ['succeeded', [0, 1], 'failed'],
  ['ended', [1, 1], 'free'],
  ['failed', [1, 0], 'free'],
  ['failed', [0, 0], 'failed'],
])('a wait until an array has %s, which exits %j, is woken once and leaves the job %s', async ([until, codes, end]) => {
  const s = await lab();
  const [one, two] = await s.array(2);
  const [waiter] = await s.array(1, { wait_for: [{ first: 1, last: 2, until }] });
  await s.run(one, codes[0]);
  expect([(await s.reconcile(waiter)).waiting_kind, await s.wakeUps(waiter)]).toEqual(['numbered_jobs', 0]);
  await s.run(two, codes[1]);
  expect(await s.wakeUps(waiter)).toBe(1);
  expect(await s.reconcile(waiter)).toMatchObject({ blocked: false, outcome: end === 'free' ? null : end });
});

test('a wait for a start ends when the job runs', async () => {
  const s = await lab();
  const [first] = await s.array(1);
  const [waiter] = await s.array(1, { wait_for: [{ first: 1, last: 1, until: 'started' }] });
  await s.started(first);
  expect([waiter.blocked, await s.wakeUps(waiter), (await s.reconcile(waiter)).blocked]).toEqual([true, 1, false]);
});

test("the end of any job of an array lets the next one in, and none of another array's", async () => {
  const s = await lab();
  const rows = [...(await s.array(4, { array_limit: 2 })), ...(await s.array(2, { array_limit: 1 }))];
  expect(rows.map(({ blocked }) => blocked)).toEqual([false, false, true, true, false, true]);
  await s.run(rows[1], 1);
  expect(await Promise.all([2, 3, 5].map((at) => s.wakeUps(rows[at])))).toEqual([1, 0, 0]);
  expect([(await s.reconcile(rows[2])).blocked, (await s.reconcile(rows[3])).blocked]).toEqual([false, true]);
});

test("nobody takes or waits for another's number, or waits for a later one", async () => {
  const s = await lab();
  await s.array(1);
  const own = await s.db.write((tx) => reserveNumbers(tx, s.bob.uuid, 2));
  const waiting = (number) => ({ job_number: own, wait_for: [{ first: number, last: number, until: 'ended' }] });
  await expect(s.admit({ job_number: 1 }, s.bob)).rejects.toThrow('not one that its owner has reserved');
  await expect(s.admit(waiting(1), s.bob)).rejects.toThrow("is not a job or an array of its owner's");
  await expect(s.admit(waiting(own + 1), s.bob)).rejects.toThrow('only for lower numbers');
  await expect(lookUp(s.db, s.bob, '1', ['request'])).rejects.toThrow('there is no request');
});

test("the list has one's own jobs whole, and others' only while they last", async () => {
  const s = await lab();
  const [ended] = await s.array(2, { name: 'private', properties: { note: 1 } });
  await s.run(ended, 3);
  const since = '2000-01-01T00:00:00Z';
  expect(await s.list(s.alice, { since })).toMatchObject([{ exit_code: 3, name: 'private' }, { status: 'waiting' }]);
  expect(await s.list(s.alice, { numbers: [1] })).toHaveLength(2);
  expect(await s.list(s.alice)).toMatchObject([{ job_number: 2, array_number: 1 }]);
  expect(await s.list(s.bob, { since })).toMatchObject([{ job_number: 2, uuid: null, name: null, properties: {} }]);
  expect(await s.list(s.bob, { name: 'private' })).toEqual([]);
});

test('a list by time goes on over a wide gap in the numbers', async () => {
  const s = await lab();
  await s.array(1);
  await s.db.write((tx) => reserveNumbers(tx, s.bob.uuid, 1_000_000));
  await s.array(1);
  const page = (after) => listNumbered(s.db, s.alice, { since: '2000-01-01T00:00:00Z', after });
  const first = await page(0);
  expect(first.items).toMatchObject([{ job_number: 1 }]);
  expect(await page(first.next)).toMatchObject({ items: [{ job_number: 1_000_002 }], next: null });
});

test('a requeue costs no attempt, even if the job then exits with an error', async () => {
  const s = await lab();
  const [row] = await s.array(1, { container_count_max: 1 });
  const running = await s.started(row);
  await s.db.write((tx) => requeueRequest(tx, running));
  expect(await s.exit(running, 255)).toMatchObject({ state: 'Committed', container_count: 0 });
  expect(await s.list(s.alice)).toMatchObject([{ attempt: 2, started_at: null, runner: null }]);
});
