import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { admitBatch } from '../../src/control/requests/batch.js';
import { later } from '../../src/model/time.js';
import { OutboxRelay } from '../../src/workers/control/outbox-relay.js';
import { DELIVERY_LIMIT_MS, PacedQueue, WORKFLOWS_PER_ROUND } from '../../src/workers/control/paced-queue.js';
import { testStore } from '../support/store.js';

const SIZE = 150;

/** A relay with Alice's sweep in its outbox, and a worker that catches up only when the test lets it. */
async function backlog(fieldsAt = () => ({})) {
  const s = await testStore();
  const requests = Array.from({ length: SIZE }, (_, n) => ({
    state: 'Committed',
    container_image: 'image',
    environment: { N: `${n}` },
    ...fieldsAt(n),
  }));
  const { rows } = await admitBatch(s.store, s.alice, { name: null, requests }, { dryRun: false });
  const [delivered, behind] = [[], []];
  const relay = new OutboxRelay(
    s.db,
    {
      async deliver({ uuid, type }) {
        if (uuid !== s.runner.uuid) delivered.push(uuid);
        return type === 'start';
      },
      caughtUp: () => new Promise((resolve) => behind.push(resolve)),
    },
    pino({ level: 'silent' }),
  );
  await relay.start();
  onTestFinished(() => relay.stop());
  const untilBehind = () => vi.waitUntil(() => behind.length > 0, { timeout: 20_000, interval: 1 });
  await untilBehind();
  async function catchUp() {
    // The relay first sorts the messages that it has just been given.
    await new Promise(setImmediate);
    behind.shift()();
    await untilBehind();
  }
  return { s, relay, rows, uuids: rows.map(({ uuid }) => uuid), delivered, behind, catchUp };
}

const eventually = (read) => expect.poll(read, { timeout: 20_000 });

test('a sweep goes out in order, a few at a time, and only as fast as the worker catches up', async () => {
  const { uuids, delivered, catchUp } = await backlog();
  for (let round = 1; round <= 3; round += 1, await catchUp())
    expect(delivered).toEqual(uuids.slice(0, round * WORKFLOWS_PER_ROUND));
});

test('a worker that is far behind is sent no more of a sweep, until it has served the last workflow', async () => {
  const { relay, uuids, delivered } = await backlog();
  await sleep(DELIVERY_LIMIT_MS + 1000);
  expect(delivered).toEqual(uuids.slice(0, WORKFLOWS_PER_ROUND));
  // The query is never answered, as when it went to a worker that has died.
  relay.noteStepEnded(delivered.at(-1));
  await eventually(() => delivered).toEqual(uuids.slice(0, 2 * WORKFLOWS_PER_ROUND));
});

test("a message that cannot be delivered does not stop its user's others", async () => {
  const delivered = [];
  const deliver = (id) => (id === 'stuck' ? new Promise(() => {}) : Promise.resolve(void delivered.push(id)));
  const queue = new PacedQueue({ hasMessages: () => true, deliver, watch: () => async () => {} }, async () => {});
  const others = Array.from({ length: 2 * WORKFLOWS_PER_ROUND }, (_, n) => `other ${n}`);
  for (const id of ['stuck', ...others]) queue.add(id, ['group']);
  await eventually(() => delivered).toEqual(others);
});

test("another user's job does not wait for the sweep", async () => {
  const { s, delivered } = await backlog();
  const { uuid, container_uuid } = await s.submit({}, s.bob);
  await eventually(() => delivered.slice(WORKFLOWS_PER_ROUND)).toEqual([uuid, container_uuid]);
});

test('a container that has been given a runner does not wait, and one without waits only for its turn', async () => {
  const { s, rows, delivered, catchUp } = await backlog();
  const placed = await s.satisfy(rows[0]);
  const [next, queued] = [await s.satisfy(rows[1]), await s.satisfy(rows[2])];
  await s.place(placed);
  await eventually(() => delivered).toContain(next.container_uuid);
  expect(delivered).not.toContain(queued.container_uuid);
  await catchUp();
  await catchUp();
  expect(delivered).toContain(queued.container_uuid);
});

test("the same user's other job, and a job of another kind at the end of the sweep, are in the next round", async () => {
  const { s, uuids, delivered, catchUp } = await backlog((n) => (n === SIZE - 1 ? { priority: 900 } : {}));
  expect(delivered).toContain(uuids.at(-1));
  const { uuid } = await s.admit();
  await catchUp();
  expect(delivered).toContain(uuid);
});

test('every message of a backlog is delivered once, and leaves the outbox', async () => {
  const { s, uuids, delivered, behind } = await backlog();
  await vi.waitUntil(() => behind.shift()?.() ?? delivered.length >= SIZE, { timeout: 20_000, interval: 1 });
  expect(delivered).toEqual(uuids);
  await eventually(() => s.db.undelivered()).toEqual([]);
});

test('a workflow gets no signal about a change that it has read, or that came before its start', async () => {
  const s = await testStore();
  const [sent, started] = [[], new Set(['running'])];
  async function deliver({ workflowId, type }) {
    if (workflowId !== s.runner.uuid) sent.push(`${type} ${workflowId}`);
    return type === 'start' && !started.has(workflowId);
  }
  const relay = new OutboxRelay(s.db, { deliver, caughtUp: async () => {} }, pino({ level: 'silent' }));
  await relay.start();
  onTestFinished(() => relay.stop());
  await s.db.write(async (tx) => {
    for (const uuid of ['new', 'running']) {
      await tx.send({ type: 'start', workflowId: uuid, uuid, summary: '', owner: 'alice', state: 'Locked' });
      await tx.send({ type: 'changed', workflowId: uuid, uuid, urgent: true });
    }
    await tx.send({ type: 'changed', workflowId: 'reader', uuid: 'reader', urgent: false });
  });
  relay.noteRead('reader');
  await eventually(() => s.db.undelivered()).toEqual([]);
  expect(sent.sort()).toEqual(['changed running', 'start new', 'start running']);
});

test('a message that another control process has left is found, also if it was committed late', async () => {
  const s = await testStore();
  vi.spyOn(s.db, 'isShared', 'get').mockReturnValue(true);
  const timer = vi.spyOn(globalThis, 'setInterval').mockReturnValue({ unref() {} });
  const sent = [];
  const deliver = async ({ uuid }) => sent.push(uuid) < 0;
  const relay = new OutboxRelay(s.db, { deliver, caughtUp: async () => {} }, pino({ level: 'silent' }));
  await relay.start();
  onTestFinished(() => relay.stop());
  const [search] = timer.mock.lastCall;
  timer.mockRestore();
  const leave = (uuid, ageMs) => {
    const message = { type: 'changed', workflowId: uuid, uuid, urgent: true };
    return s.db.sql
      .insertInto('outbox')
      .values({ id: `${later(s.db.now(), -ageMs)}-${uuid}`, message })
      .execute();
  };
  const untilFound = (uuid) => eventually(() => search() ?? sent).toContain(uuid);
  await leave('old', 60_000);
  await untilFound('old');
  await leave('late', 60_000);
  await untilFound('late');
  await leave('new', 4900);
  await untilFound('new');
});

test('messages that are not urgent trickle out while urgent ones keep coming, and all go out afterwards', async () => {
  const s = await testStore();
  const [shown, urgent] = [[], []];
  const deliver = async ({ uuid }) => void (uuid.startsWith('shown') ? shown : urgent).push(uuid);
  const relay = new OutboxRelay(s.db, { deliver, caughtUp: async () => {} }, pino({ level: 'silent' }));
  await relay.start();
  onTestFinished(() => relay.stop());
  let now = Math.ceil(performance.now());
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const send = (uuid, urgent) => s.db.write((tx) => tx.send({ type: 'changed', workflowId: uuid, uuid, urgent }));
  const all = Array.from({ length: 3 * WORKFLOWS_PER_ROUND }, (_, n) => `shown ${n}`);
  for (const uuid of all) await send(uuid, false);
  await send('urgent', true);
  await eventually(() => shown.length).toBeGreaterThan(0);

  // The relay's clock stands still, so the urgent message stays recent however long this takes.
  await sleep(1000);
  const firstRound = shown.length;
  expect(firstRound).toBeLessThanOrEqual(WORKFLOWS_PER_ROUND);
  for (let ms = 0; ms < 4000; ms += 200) {
    expect(shown).toHaveLength(firstRound);
    await send(`urgent ${ms}`, true);
    await eventually(() => urgent).toContain(`urgent ${ms}`);
    now += 200;
  }
  await eventually(() => shown).toEqual(all.slice(0, firstRound + WORKFLOWS_PER_ROUND));
  now += 1000;
  await eventually(() => shown).toEqual(all);
});
