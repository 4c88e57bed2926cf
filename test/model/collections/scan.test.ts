import { expect, test } from 'vitest';
import { scanTree } from '../../../src/model/collections/scan.js';

/** A folder maps each name to null for a file, or to the real path of a folder. */
async function scan(folders, maxEntries) {
  const fileSystem = {
    list: async (path) => Object.keys(folders[path]).map((name) => Buffer.from(name)),
    async look(path) {
      const [, parent, name] = /^(.*)\/(.*)$/.exec(path);
      const realPath = path in folders ? path : folders[parent][name];
      return realPath ? { type: 'directory', realPath } : { type: 'file', size: 1, location: path };
    },
  };
  const skipped = [];
  const onError = (path) => skipped.push(path);
  const { files } = await scanTree('/out', fileSystem, undefined, { maxEntries, onError });
  return { files: files.map(({ path }) => path).sort(), skipped };
}

test('links that expand past the limit are left out whole, and cost no real file or harmless link', async () => {
  const levels = Array.from({ length: 40 }, (_, n) => [
    `/t/${n}`,
    n < 39 ? { a: `/t/${n + 1}`, b: `/t/${n + 1}` } : {},
  ]);
  const folders = {
    ...Object.fromEntries(levels),
    '/out': { bomb: '/t/0', latest: '/out/z', z: '/out/z' },
    '/out/z': { model: null },
  };
  expect(await scan(folders, 100)).toEqual({ files: ['latest/model', 'z/model'], skipped: ['bomb'] });
});

test('real files are kept up to the limit, and the folders that lack some are named', async () => {
  const folders = { '/out': { a: null, d: '/out/d', e: '/out/e' }, '/out/d': { x: null, y: null }, '/out/e': {} };
  expect(await scan(folders, 4)).toEqual({ files: ['a', 'd/x'], skipped: ['d/*', 'e'] });
  expect(await scan(folders, 5)).toEqual({ files: ['a', 'd/x', 'd/y'], skipped: [] });
});
