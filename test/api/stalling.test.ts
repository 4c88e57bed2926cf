import { once } from 'node:events';
import { get } from 'node:http';
import { pino } from 'pino';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createApi } from '../../src/api/server.js';
import { issueToken } from '../../src/control/users/users.js';
import { portableDataHash } from '../../src/model/collections/manifest.js';
import { testStore } from '../support/store.js';

const EMPTY = 'd41d8cd98f00b204e9800998ecf8427e+0';
const COLLECTIONS = '/arvados/v1/collections';
const REQUESTS = '/arvados/v1/container_requests';

async function testApi() {
  const s = await testStore();
  const app = createApi(s.store, pino({ level: 'silent' }), { version: '0.0.0' });
  await app.ready();
  onTestFinished(() => app.close());
  async function callerFor({ uuid }) {
    const headers = { authorization: `Bearer ${await s.db.write((tx) => issueToken(tx, uuid))}` };
    return async (method, url, payload?) => (await app.inject({ method, url, payload, headers })).json();
  }
  const [alice, bob] = [await callerFor(s.alice), await callerFor(s.bob)];

  /** The result of Alice's work, and how many of Bob's submits were answered, one after another, while it lasted. */
  async function besideBob(work) {
    let [isOver, served] = [false, 0];
    const result = work.finally(() => (isOver = true));
    for (; !isOver; served += 1)
      expect(await bob('POST', REQUESTS, { container_image: 'image' })).toHaveProperty('uuid');
    return { result: await result, served };
  }
  return { s, app, alice, bob, besideBob };
}

const filesIn = (folder, count) =>
  `./${folder} ${EMPTY} ${Array.from({ length: count }, (_, n) => `0:0:file${n}`).join(' ')}\n`;

test('a large batch is answered whole, and another user is served while it is paused', async () => {
  const { alice, besideBob } = await testApi();
  const requests = Array.from({ length: 250 }, (_, n) => ({
    state: 'Committed',
    container_image: 'image',
    name: `${n}`,
  }));
  const stored = await alice('POST', '/berth/v1/batches', { requests });
  const url = `/berth/v1/batches/${stored.uuid}`;
  expect(stored.requests.map(({ name }) => name)).toEqual(requests.map(({ name }) => name));
  expect(await alice('GET', url)).toEqual(stored);
  const paused = await besideBob(alice('POST', `${url}/pause`));
  expect(paused.result.requests.filter(({ status }) => status === 'paused')).toHaveLength(250);
  expect(paused.served).toBeGreaterThan(2);
});

test('a burst of connections is accepted before the calls on them are served, and before the next write', async () => {
  const { s, app } = await testApi();
  const headers = { authorization: `Bearer ${await s.db.write((tx) => issueToken(tx, s.alice.uuid))}` };
  const url = `${await app.listen({ host: '127.0.0.1', port: 0 })}${REQUESTS}`;
  let accepted = 0;
  app.server.on('connection', () => (accepted += 1));
  const write = once(app.server, 'connection').then(() => s.db.write(async () => accepted));
  const calls = Array.from({ length: 45 }, async () => {
    const [reply] = await once(get(url, { headers, agent: false }), 'response');
    return [reply.resume().statusCode, accepted];
  });
  expect(await Promise.all(calls)).toEqual(Array(45).fill([200, 45]));
  expect(await write).toBe(45);
});

test("a fault in a batch's request names its place", async () => {
  const { alice } = await testApi();
  const errorsOf = async (body, query = '') => (await alice('POST', `/berth/v1/batches${query}`, body)).errors;
  const good = { container_image: 'image' };
  expect(await errorsOf({ requests: [good, { ...good, priority: -1 }] })).toEqual([
    'requests[1].priority: must be at least 0, got -1',
  ]);
  expect(await errorsOf({ requests: [good, 7] })).toEqual(['requests[1]: expected an object, got a number']);
  expect(await errorsOf()).toEqual(['requests: is required']);
  expect(await errorsOf({ requests: [good] }, '?dry_run=maybe')).toEqual(['dry_run: expected true or false']);
});

test('another user is served while a large manifest is parsed, and no transaction parses it', async () => {
  const { s, alice, besideBob } = await testApi();
  const manifest_text = filesIn('é', 100_000);
  const { result, served } = await besideBob(alice('POST', COLLECTIONS, { manifest_text }));
  expect(result).toMatchObject({ portable_data_hash: portableDataHash(manifest_text), file_count: 100_000 });
  expect(result.manifest_text.replace(/\+A\S+/, '') === manifest_text).toBe(true);
  expect(served).toBeGreaterThan(2);

  const tablesRead = new Set();
  const write = s.db.write.bind(s.db);
  vi.spyOn(s.db, 'write').mockImplementation((work) =>
    write((tx) => {
      const selectFrom = tx.sql.selectFrom.bind(tx.sql);
      tx.sql.selectFrom = (table) => tablesRead.add(table) && selectFrom(table);
      return work(tx);
    }),
  );
  const mounting = (path) => ({
    container_image: 'image',
    mounts: { '/in': { kind: 'collection', uuid: result.uuid, path } },
  });
  expect(await alice('POST', REQUESTS, mounting('/é/file7'))).toHaveProperty('uuid');
  expect((await alice('POST', REQUESTS, mounting('/none'))).errors[0]).toContain('has no "/none"');
  expect([tablesRead.has('collections'), tablesRead.has('manifests')]).toEqual([true, false]);

  const folder = await alice('GET', `/berth/v1/collections/${result.uuid}/folder?path=${encodeURIComponent('é')}`);
  const names = Array.from({ length: 100_000 }, (_, n) => `file${n}`).sort();
  const items = names.slice(0, 1000).map((name) => ({ name, size: 0 }));
  expect(folder).toEqual({ items, items_available: 100_000, is_file: false });
});

test('a short manifest that describes a huge tree is refused', async () => {
  const { alice } = await testApi();
  const errorOf = async (manifest_text) => (await alice('POST', COLLECTIONS, { manifest_text })).errors?.[0];
  expect(await errorOf(filesIn(`${'a/'.repeat(2000)}a`, 1))).toBeUndefined();
  expect(await errorOf(filesIn(`${'a/'.repeat(5000)}a`, 1))).toContain('longer than the limit of 8192 characters');
  expect(await errorOf(`. ${EMPTY} 0:0:${'\\040'.repeat(1e6)}\n`)).toContain('longer than the limit');
  const byte = `${'a'.repeat(32)}+1`;
  const spanning = `. ${byte} ${`${EMPTY} `.repeat(20_000)}${byte}${' 0:2:f'.repeat(20_000)}\n`;
  expect(await errorOf(spanning)).toContain('past the limit; split the collection');
});

test("one user's burst of calls does not come before another's call", async () => {
  const { alice, bob } = await testApi();
  let answered = 0;
  const burst = Array.from({ length: 200 }, () =>
    alice('POST', REQUESTS, { container_image: 'image' }).then(() => (answered += 1)),
  );
  await bob('POST', REQUESTS, { container_image: 'image' });
  expect(answered).toBeLessThan(100);
  await Promise.all(burst);
});

test("a search by pattern runs apart, and finds only the user's own records", async () => {
  const { s, alice, bob } = await testApi();
  for (const [user, name] of [
    [alice, 'Run 1'],
    [alice, 'run 2'],
    [alice, 'run 3'],
    [bob, 'run 4'],
  ])
    await user('POST', REQUESTS, { container_image: 'image', name, properties: { a: [1] } });
  const search = vi.spyOn(s.db, 'search');
  const list = (...filters) =>
    alice('GET', `${REQUESTS}?limit=1&filters=${encodeURIComponent(JSON.stringify(filters))}`);
  const plain = await list(['name', 'in', ['run 2', 'run 3']]);
  expect([plain.items_available, search.mock.calls.length]).toEqual([2, 0]);
  expect(await list(['name', 'like', 'run%'], ['use_existing', '=', true])).toEqual(plain);
  expect(search).toHaveBeenCalledTimes(2);
});
