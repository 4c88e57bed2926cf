import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { CollectionCache } from '../../src/host/files/cache.js';
import { temporaryFolder } from '../support/store.js';

const mount = (name) => ({ kind: 'collection', portable_data_hash: name });

async function stage(cache, job, name, fills = []) {
  await cache.pin(job, [mount(name)]);
  const fill = (path) => writeFile(path, name).then(() => fills.push(name) && 10);
  await cache.ensure(mount(name), fill, new AbortController().signal);
}

const held = (cache) => ['a', 'b', 'c'].filter((name) => existsSync(cache.pathOf(mount(name))));

test('jobs that need one collection at once cause one download', async () => {
  const cache = await CollectionCache.open(temporaryFolder(), 100);
  const fills = [];
  await Promise.all(['1', '2', '3'].map((job) => stage(cache, job, 'a', fills)));
  await stage(cache, '4', 'a', fills);
  expect(fills).toEqual(['a']);
});

test('the least recently used goes first', async () => {
  const cache = await CollectionCache.open(temporaryFolder(), 20);
  for (const name of ['a', 'b', 'a', 'c']) {
    await stage(cache, 'job', name);
    await cache.unpin('job');
  }
  expect(held(cache)).toEqual(['a', 'c']);
});

test("a running job's inputs stay, also across a restart", async () => {
  const folder = temporaryFolder();
  await stage(await CollectionCache.open(folder, 5), 'running', 'a');
  const cache = await CollectionCache.open(folder, 5);
  await stage(cache, 'other', 'b');
  await cache.unpin('other');
  expect(held(cache)).toEqual(['a']);
  await cache.unpin('running');
  expect(held(cache)).toEqual([]);
});
