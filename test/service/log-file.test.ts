import { execFileSync } from 'node:child_process';
import { closeSync, constants, openSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LogFile } from '../../src/service/log-file.js';
import { temporaryFolder } from '../support/store.js';

test('the log is rotated as it is written, so it never grows without bound', async () => {
  const folder = temporaryFolder();
  const log = new LogFile(join(folder, 'log'), 1000);
  for (let line = 0; line < 100; line += 1) {
    log.note(`line ${line}`);
    await log.flush(60_000);
  }
  await expect.poll(() => readFileSync(join(folder, 'log'), 'utf8')).toContain('line 99');
  expect(readdirSync(folder)).toEqual(['log', 'log.old']);
  for (const name of readdirSync(folder)) expect(statSync(join(folder, name)).size).toBeLessThan(1200);
});

test.each([
  ['a full disk', (path) => symlinkSync('/dev/full', path)],
  ['a pipe with no reader', (path) => execFileSync('mkfifo', [path])],
  [
    'a pipe whose reader is stuck',
    (path) => {
      execFileSync('mkfifo', [path]);
      const reader = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
      onTestFinished(() => closeSync(reader));
    },
  ],
])('after %s the log goes on, and says what it lost', async (_, breakLog) => {
  const path = join(temporaryFolder(), 'log');
  breakLog(path);
  const log = new LogFile(path);
  for (const line of ['x'.repeat(2 ** 21), 'lost']) log.note(line);
  await log.flush(60_000);
  rmSync(path);
  log.note('back');
  await expect.poll(() => readFileSync(path, 'utf8')).toMatch(/Up to 2 lines of this log could not be written.*back/s);
});
