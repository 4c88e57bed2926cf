import { mkdir, mkdtemp, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { writeAtomically } from '../../src/streams/atomic-write.js';

async function newPath(): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'berth-atomic-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  return join(folder, 'file');
}

test.each([
  ['content', 'new'],
  ['a function', (temporary: string) => writeFile(temporary, 'new')],
])('%s replaces the file, with the mode asked for, whatever a crash left behind', async (_form, content) => {
  const path = await newPath();
  await writeFile(path, 'old');
  await mkdir(`${path}.partial`);
  await writeAtomically(path, content, { mode: 0o600, flush: true });
  expect(await readFile(path, 'utf8')).toBe('new');
  expect((await stat(path)).mode & 0o777).toBe(0o600);
  expect(await readdir(dirname(path))).toEqual(['file']);
});

test('a failure keeps the old file and leaves no temporary', async () => {
  const path = await newPath();
  await writeFile(path, 'old');
  const failing = (temporary: string) => writeFile(temporary, 'half').then(() => Promise.reject(new Error('cut off')));
  await expect(writeAtomically(path, failing)).rejects.toThrow('cut off');
  expect(await readFile(path, 'utf8')).toBe('old');
  expect(await readdir(dirname(path))).toEqual(['file']);
});
