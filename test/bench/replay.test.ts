import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { easy } from '../../bench/replay/easy.js';
import { inMemory } from '../../bench/replay/in-memory.js';
import { onDatabase } from '../../bench/replay/on-database.js';
import { gpuMix, readTrace } from '../../bench/replay/traces.js';
import { temporaryFolder } from '../support/store.js';

const line = (at, run, cores, limit) => `1 ${at} 0 ${run} ${cores} -1 -1 ${cores} ${limit} -1 1 7 1 -1 -1 -1 -1 -1`;
function traceOf(content) {
  const path = join(temporaryFolder(), 'log.swf');
  writeFileSync(path, content);
  return readTrace(path);
}

test('the quick replay starts every job when the control logic on a database does', { timeout: 300_000 }, async () => {
  const { machines, jobs } = gpuMix({ count: 250, load: 0.6 });
  const trace = { machines: machines.slice(0, 3), jobs };
  const [quick, real] = [await inMemory(trace), await onDatabase(trace)];
  expect(jobs.some(({ at }, index) => real.starts[index] - at > 86_400)).toBe(true);
  expect(quick.starts).toEqual(real.starts);
});

test('a log is read plain, gzipped or from Windows, and EASY backfills only what ends in time', () => {
  const jobs = [
    line(0, 100, 3, 100),
    line(1, 10, 4, 10),
    line(2, 500, 1, 200),
    line(3, 5, 1, 90),
    line(4, -1, 1, 9),
    line(5, 9, 5, 9),
  ];
  const text = ['; MaxProcs: 4', ...jobs, ''].join('\n');
  for (const content of [text, gzipSync(text), `\uFEFF${text.replaceAll('\n', '\r\n')}`]) {
    const trace = traceOf(content);
    expect(trace.jobs.map(({ run }) => run)).toEqual([100, 10, 200, 5]);
    expect(easy(trace)).toEqual([0, 100, 110, 3]);
  }
  expect(() => traceOf(`${jobs[0]}\n1,2,3`)).toThrow('log.swf:2: expected 18 numbers');
});
