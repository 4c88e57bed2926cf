import { mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { copyAside } from '../../src/host/checkpoints/copies.js';

/** A folder on tmpfs, which has no reflinks, with one file. */
function setUp() {
  const root = mkdtempSync('/dev/shm/berth-test-');
  onTestFinished(() => rmSync(root, { recursive: true }));
  writeFileSync(join(root, 'model'), 'weights');
  const copy = (path, reserve) =>
    copyAside({ locate: (name) => join(root, name) }, [{ path, info: { size: 7n } }], {
      into: join(root, 'copies'),
      reserve,
      signal: new AbortController().signal,
    });
  return { root, copy };
}

test('a copy keeps its contents when the job writes again', async () => {
  const { root, copy } = setUp();
  const copies = await copy('model', 0);
  writeFileSync(join(root, 'model'), 'later');
  expect(readFileSync(copies.get('model'), 'utf8')).toBe('weights');
});

test('nothing is copied into the space that has to stay free', async () => {
  const { root, copy } = setUp();
  expect(await copy('model', Number.MAX_SAFE_INTEGER)).toBeUndefined();
  expect(readdirSync(root)).toEqual(['model']);
});

test("a link that has taken a file's place is not followed", async () => {
  const { root, copy } = setUp();
  symlinkSync(join(root, 'model'), join(root, 'swapped'));
  await expect(copy('swapped', 0)).rejects.toMatchObject({ code: 'ELOOP' });
});
