import { createHash } from 'node:crypto';
import { readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { saveCheckpoint } from '../../src/control/checkpoints/saving.js';
import { clusterMetrics } from '../../src/control/cluster/metrics.js';
import { checkStorage } from '../../src/control/collections/check.js';
import { createCollection } from '../../src/control/collections/edit.js';
import { reviewStorage } from '../../src/control/collections/review.js';
import { locatorsOf } from '../../src/model/collections/manifest.js';
import { markDamaged } from '../../src/store/damage.js';
import { getContent } from '../../src/store/manifests.js';
import { fileOf, JOB, storageHelpers } from '../support/storage.js';
import { testStore } from '../support/store.js';

const md5Of = (text) => createHash('md5').update(text).digest('hex');
const locatorOf = (text) => `${md5Of(text)}+${text.length}`;

async function setUp() {
  const s = storageHelpers(await testStore());
  return {
    ...s,
    corrupt: (text) => writeFileSync(fileOf(s.folder, text), text.toUpperCase()),
    isReused: async () => (await s.submit({ ...JOB, only_existing: true })).outcome === 'succeeded',
    damageMetrics: async () =>
      (await clusterMetrics(s.db))
        .filter(({ name }) => name.startsWith('berth_damaged'))
        .map(({ samples }) => samples[0].value),
  };
}

test.each([
  ['lost', 'missing', rmSync],
  ['changed', 'corrupt', (path) => writeFileSync(path, 'RESULT')],
  ['cut short', 'corrupt', (path) => truncateSync(path, 2)],
])('a result whose block is %s is not reused, and running the job again repairs it', async (_, problem, damage) => {
  const s = await setUp();
  const first = await s.run('result');
  damage(fileOf(s.folder, 'result'));
  for (const _ of [1, 2]) await expect(s.blocks.soundFile(locatorOf('result'))).rejects.toThrow('run its job again');
  expect(await s.damageMetrics()).toEqual([1, 1]);
  expect(await s.eventsOf('content.')).toMatchObject([{ portable_data_hash: (await s.container(first)).output }]);

  expect((await s.run('result')).container_uuid).not.toBe(first.container_uuid);
  expect(readFileSync(fileOf(s.folder, 'result'), 'utf8')).toBe('result');
  expect([await s.damageMetrics(), await s.isReused()]).toEqual([[0, 0], true]);
  expect(await s.eventsOf('block.')).toMatchObject([
    { type: 'block.damaged', block: md5Of('result'), problem },
    { type: 'block.repaired', block: md5Of('result') },
  ]);
});

test('one run repairs all the corrupt blocks of a result, though only one was noticed', async () => {
  const s = await setUp();
  await s.run(['one', 'two']);
  for (const text of ['one', 'two']) s.corrupt(text);
  expect(await s.isStored(locatorOf('one'))).toBe(false);
  await s.run(['one', 'two']);
  expect(await checkStorage(s.store)).toMatchObject({ damaged_blocks: [], damaged_collections: [] });
});

test('a job that writes something else the second time replaces its damaged result', async () => {
  const s = await setUp();
  await s.run('random');
  s.corrupt('random');
  await checkStorage(s.store);
  const second = await s.run('another');
  expect((await s.run('never written')).container_uuid).toBe(second.container_uuid);
});

test('a result whose log is damaged is not reused', async () => {
  const s = await setUp();
  const { log } = await s.container(await s.run('result'));
  const [locator] = locatorsOf((await getContent(s.db, log)).manifest_text);
  rmSync((await s.blocks.soundFile(locator)).path);
  expect([await s.isStored(locator), await s.isReused()]).toEqual([false, false]);
});

test('damage that was marked just before a restart still reaches the reuse index', async () => {
  const s = await setUp();
  await s.run('result');
  await s.db.write((tx) => markDamaged(tx, md5Of('result'), 'missing'));
  await reviewStorage(s.db);
  expect(await s.isReused()).toBe(false);
});

test('check names every collection that has a damaged block, until its file is back', async () => {
  const s = await setUp();
  await s.put('sound');
  const result = await s.run('shared');
  const bobs = await s.put(['own', 'shared'], s.bob, { name: 'data' });
  const trashed = await s.remove((await s.put('lost')).uuid, false);
  await s.remove((await s.put('lost')).uuid);
  s.corrupt('shared');
  rmSync(fileOf(s.folder, 'lost'));

  const report = await checkStorage(s.store);
  expect([report.blocks, report.damaged_blocks.map(({ problem }) => problem).sort()]).toEqual([
    5,
    ['corrupt', 'missing'],
  ]);
  expect(Object.fromEntries(report.damaged_collections.map(({ uuid, ...rest }) => [uuid, rest]))).toEqual({
    [result.output_uuid]: expect.objectContaining({ owner: 'alice', problem: 'blocks', is_trashed: false }),
    [bobs.uuid]: expect.objectContaining({ owner: 'bob', name: 'data' }),
    [trashed.uuid]: expect.objectContaining({ is_trashed: true }),
  });
  expect([await checkStorage(s.store), await s.isReused()]).toEqual([report, false]);

  for (const text of ['shared', 'lost']) writeFileSync(fileOf(s.folder, text), text);
  expect([(await checkStorage(s.store)).damaged_collections, await s.isReused()]).toEqual([[], true]);
});

test.each([
  [
    'text has changed',
    (sql, hash) => sql.updateTable('manifests').set({ manifest_text: '. x\n' }).where('portable_data_hash', '=', hash),
  ],
  ['block has no record', (sql) => sql.deleteFrom('blocks').where('md5', '=', md5Of('result'))],
])('check finds a manifest whose %s', async (_, damage) => {
  const s = await setUp();
  const job = await s.run('result');
  await damage(s.db.sql, (await s.container(job)).output).execute();
  expect((await checkStorage(s.store)).damaged_collections).toMatchObject([
    { uuid: job.output_uuid, problem: 'manifest' },
  ]);
  expect(await s.isReused()).toBe(false);
});

test('a new collection of a damaged block counts as damaged, and a checkpoint has to send it again', async () => {
  const s = await setUp();
  const content = await s.send('weights', s.runner);
  s.corrupt('weights');
  await checkStorage(s.store);
  const job = await s.submit({ checkpoint_path: '/state' });
  await s.start(job);
  const container = await s.container(job);
  const save = () =>
    s.db.write((tx) => saveCheckpoint(tx, container, { round: 1, content, entries: [] }, s.runner.uuid));
  await expect(save()).rejects.toThrow(/^manifest_text: .* send them again/);
  await s.db.write((tx) => createCollection(tx, s.alice, {}, content, {}));
  expect(await s.damageMetrics()).toEqual([1, 1]);
  await s.send('weights', s.runner);
  await save();
});
