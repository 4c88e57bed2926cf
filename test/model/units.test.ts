import { expect, test } from 'vitest';
import { normalTimestamp, uniqueClock } from '../../src/model/time.js';
import { parseDuration, parseSize } from '../../src/model/units.js';

test.each([
  ['4g', 2 ** 32],
  ['4 GiB', 2 ** 32],
  ['4GB', 2 ** 32],
  ['4Gi', 2 ** 32],
  ['1.5k', 1536],
  ['12', 12],
  ['12b', 12],
  ['', undefined],
  ['-1g', undefined],
  ['1,5g', undefined],
  ['4 gigs', undefined],
  ['99999999t', undefined],
])('the size %j is %s', (text, bytes) => {
  expect(parseSize(text)).toBe(bytes);
});

test.each([
  ['90', 90_000],
  ['1h30m', 5_400_000],
  ['1h 30m', 5_400_000],
  ['250ms', 250],
  ['0.5d', 43_200_000],
  ['', undefined],
  ['1h30', undefined],
  ['1:30', 90_000],
  ['01:30:00', 5_400_000],
  ['2-00:00:00', 172_800_000],
  ['1-12', 129_600_000],
  ['1-0:30', 88_200_000],
  ['1:2:3:4', undefined],
  ['1:', undefined],
  ['1-', undefined],
  ['2 months', undefined],
  ['-5s', undefined],
])('the duration %j is %s', (text, milliseconds) => {
  expect(parseDuration(text)).toBe(milliseconds);
});

test('a time keeps its nine decimals and moves to UTC', () => {
  expect(normalTimestamp('2030-01-01T02:00:00.123456789+02:00')).toBe('2030-01-01T00:00:00.123456789Z');
  expect(normalTimestamp('2030-01-01T00:00:00Z')).toBe('2030-01-01T00:00:00.000000000Z');
});

test('the clock goes on even when the system clock stands or steps back', () => {
  const readings = [5000, 5000, 4000];
  const now = uniqueClock(() => readings.shift());
  expect([now(), now(), now()].map((time) => time.slice(17))).toEqual([
    '05.000000000Z',
    '05.000001000Z',
    '05.000002000Z',
  ]);
});
