import { appendFileSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Layout } from '../../src/host/files/layout.js';
import { copyMetrics } from '../../src/host/files/metrics-copy.js';
import { Scratch } from '../../src/host/files/scratch.js';
import { temporaryFolder } from '../support/store.js';

function setUp() {
  const folder = temporaryFolder();
  const scratch = new Scratch(folder, 'job');
  const job = { mounts: { '/out': { kind: 'tmp' } }, secret_mounts: {}, runtime_constraints: {}, folders: {} };
  const layout = new Layout(job, scratch, () => '');
  for (const place of [layout.binds[0].source, scratch.logs]) mkdirSync(place, { recursive: true });
  async function copied(limit = 1000) {
    await copyMetrics('/out/m', layout, scratch, limit);
    return readFileSync(scratch.log('metrics'), 'utf8');
  }
  return { folder, file: join(layout.binds[0].source, 'm'), copied };
}

test('the copy follows a file that grows or is written anew, up to the limit', async () => {
  const { file, copied } = setUp();
  writeFileSync(file, 'a=1\na=');
  expect(await copied()).toBe('a=1\na=');
  appendFileSync(file, '2\n');
  expect([await copied(), await copied()]).toEqual(['a=1\na=2\n', 'a=1\na=2\n']);
  for (const text of ['a=3', 'a=4', '', 'a=4\na=5']) {
    writeFileSync(file, text);
    await copied();
  }
  expect(await copied()).toBe('a=1\na=2\n\na=3\na=4\na=5');
  appendFileSync(file, 'x'.repeat(5000));
  expect([(await copied(100)).length, (await copied(100)).length]).toEqual([101, 101]);
});

test('a link is followed within the mount, and never to a file of the host', async () => {
  const { folder, file, copied } = setUp();
  writeFileSync(join(folder, 'host'), 'secret=1');
  symlinkSync(join(folder, 'host'), file);
  await expect(copied()).rejects.toThrow('is in no mount');
  rmSync(file);
  writeFileSync(`${file}.1`, 'a=1');
  symlinkSync('/out/m.1', file);
  expect(await copied()).toBe('a=1');
});
