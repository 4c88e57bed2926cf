import { readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { BlockHashes, stampOf } from '../../src/client/cache/block-hashes.js';
import { cacheFolder, MAX_ENTRIES, readEntry, writeEntry } from '../../src/client/cache/entries.js';
import { isSettled } from '../../src/client/cache/stamps.js';
import { settled, writeFiles } from '../support/folders.js';
import { temporaryFolder } from '../support/store.js';

beforeEach(() => void vi.stubEnv('BERTH_CACHE', temporaryFolder()));
afterEach(() => vi.unstubAllEnvs());

test.each([
  ['written a moment ago', 9990.5, 9990.5, false],
  ['written a while ago', 9000.5, 9000.5, true],
  ['written a second ago, where times are whole seconds', 9000, 9000, false],
  ['just given an old mtime', 1000.5, 9990.5, false],
  ['unpacked with an mtime in the future', 99_000, 9000.5, true],
  ["stamped by a clock that is ahead of this machine's", 15_000.5, 15_000.5, false],
])('a file %s', (_, mtimeMs, ctimeMs, expected) => {
  expect(isSettled({ mtimeMs, ctimeMs }, 10_000)).toBe(expected);
});

test('a hash is forgotten after an edit that keeps the size and restores the mtime', async () => {
  const folder = writeFiles(temporaryFolder(), { a: 'old' });
  const location = join(folder, 'a');
  const block = { size: 3, pieces: [{ file: { path: 'a', size: 3, location }, offset: 0, length: 3 }] };
  utimesSync(location, 1000, 1000);
  await settled(folder);
  const hashes = new BlockHashes(folder);
  hashes.set(stampOf(block), 'hash');
  hashes.set({ key: 'racy', isSettled: false }, 'hash');
  hashes.save();
  expect(new BlockHashes(folder).get(stampOf(block))).toBe('hash');
  expect(new BlockHashes(folder).get({ key: 'racy', isSettled: true })).toBeUndefined();
  writeFileSync(location, 'new');
  utimesSync(location, 1000, 1000);
  expect(new BlockHashes(folder).get(stampOf(block))).toBeUndefined();
});

test('a damaged entry, or a cache that cannot be written, is a miss', () => {
  writeEntry(['key'], 'value');
  expect(readEntry(['key'])).toBe('value');
  const file = join(cacheFolder(), readdirSync(cacheFolder())[0]);
  expect(statSync(file).mode & 0o077).toBe(0);
  writeFileSync(file, `${'0'.repeat(64)}\n"other"`);
  expect(readEntry(['key'])).toBeUndefined();
  vi.stubEnv('BERTH_CACHE', file);
  writeEntry(['key'], 'value');
  expect(readEntry(['key'])).toBeUndefined();
});

test('the least recently used entries are removed', () => {
  const names = Array.from({ length: MAX_ENTRIES }, (_, n) => String(n).padStart(64, '0'));
  writeFiles(cacheFolder(), Object.fromEntries(names.map((name) => [name, ''])));
  utimesSync(join(cacheFolder(), names[7]), 1, 1);
  writeEntry(['key'], 'value');
  expect(readdirSync(cacheFolder())).toHaveLength(MAX_ENTRIES);
  expect(readdirSync(cacheFolder())).not.toContain(names[7]);
});
