import { expect, test } from 'vitest';
import { checkDelayMs, floorOf, judgeDisk, nextMark } from '../../src/model/runners/disk-pressure.js';
import { GIB, MIB } from '../../src/model/units.js';

const floor = 1000;

/** A job that held `before` when `then` was free, and that started when `atStart` was. */
const job = (name, { now, before = 0, possible = now, since = 100_000, atStart = 100_000 }) => ({
  name,
  now: { known: now, possible },
  before: { known: before, possible: before },
  peakSinceBefore: since,
  peakSinceStart: atStart,
});

function verdict(free, jobs, mayBlame = true) {
  const { filler, toPause } = judgeDisk(jobs, { free, floor, mayBlame });
  return filler ? `stop ${filler.writer.name}` : toPause.map(({ name }) => `pause ${name}`).join() || 'nothing';
}

test.each([
  ['one job takes it all', 900, [job('a', { now: 99_100 })], 'stop a'],
  ['the floor is not reached', 1500, [job('a', { now: 98_500 })], 'nothing'],
  [
    'a larger job is at rest',
    900,
    [job('old', { now: 70_000, before: 70_000, since: 2000 }), job('a', { now: 29_100, before: 28_000, since: 2000 })],
    'stop a',
  ],
  ['a job wrote most, and something else the rest', 900, [job('a', { now: 98_900 })], 'nothing'],
  [
    'a job writes slowly beside something fast',
    300,
    [job('a', { now: 60_010, before: 60_000, since: 800 })],
    'nothing',
  ],
  ['a job writes after something else took most', 700, [job('a', { now: 300, before: 100, since: 900 })], 'nothing'],
  ['that job goes on', 400, [job('a', { now: 600, before: 300, since: 700 })], 'pause a'],
  [
    'a small job writes beside a huge one at rest',
    400,
    [job('huge', { now: 99_000, before: 99_000, since: 700 }), job('a', { now: 600, before: 300, since: 700 })],
    'pause a',
  ],
  [
    'two jobs fill it together',
    700,
    [job('a', { now: 40_000, before: 39_880, since: 900 }), job('b', { now: 59_300, before: 59_220, since: 900 })],
    'stop b',
  ],
  ['a job starts just as something else fills the disk', 0, [job('a', { now: 3, since: 0, atStart: 0 })], 'pause a'],
  ['a small job starts just above the floor', 990, [job('a', { now: 20, since: 1010, atStart: 1010 })], 'nothing'],
  ['that job does not stay small', 600, [job('a', { now: 410, before: 200, since: 810, atStart: 1010 })], 'stop a'],
  [
    'a small job is taken over on a disk that is nearly full',
    10,
    [job('a', { now: 30, before: 20, since: 20, atStart: 20 })],
    'pause a',
  ],
  ["a job's writes match a host folder's loss", 900, [job('a', { now: 10, possible: 99_100 })], 'stop a'],
  ["a job's writes do not match it", 700, [job('a', { now: 0, possible: 5000, since: 900 })], 'nothing'],
  [
    'the job was only just taken over',
    400,
    [{ ...job('a', { now: 99_600, since: 900 }), before: undefined }],
    'nothing',
  ],
])('%s', (_, free, jobs, expected) => {
  expect(verdict(free, jobs)).toBe(expected);
});

test("while a filler's files are being removed, its neighbour is only paused", () => {
  const neighbour = [job('a', { now: 50_000, before: 49_700, since: 700 })];
  expect([verdict(400, neighbour), verdict(400, neighbour, false)]).toEqual(['stop a', 'pause a']);
});

test('a large runner_min_free or a small disk never raises the floor, and 0 turns it off', () => {
  expect(floorOf('bytes', 1000 * GIB, 100 * GIB)).toBe(GIB);
  expect(floorOf('bytes', 100 * MIB, GIB)).toBe(50 * MIB);
  expect([floorOf('bytes', GIB, 0), floorOf('files', 1e6, 0), floorOf('files', 0, GIB)]).toEqual([0, 0, 0]);
});

test('a disk that fills is measured a bounded number of times, and checked sooner as it does', () => {
  const marks = [];
  for (let mark = nextMark(1e9, floor); mark > 0; mark = nextMark(mark - 1, floor)) marks.push(mark);
  expect(marks).toEqual([2000, 1000, 874, 748, 622, 496, 370, 244, 118, 1]);
  const delays = [
    checkDelayMs('bytes', 100 * GIB, 0),
    checkDelayMs('bytes', GIB, 0),
    checkDelayMs('bytes', GIB, 4 * GIB),
  ];
  expect(delays).toEqual([1000, 500, 125]);
});
