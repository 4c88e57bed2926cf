import { expect, test } from 'vitest';
import { beingWritten, cutOff, endedUnobserved, judge, watch } from '../../src/host/checkpoints/half-written.js';

const NOW = 1_800_000_000_000;
const HOUR_AGO = NOW - 3600_000;
const open = (fields) => ({
  path: 'model',
  holder: '7/3',
  how: 'written',
  inode: '1',
  size: 100,
  mtime: '1',
  since: NOW,
  ...fields,
});
const file = (fields = {}) => ({ inode: '1', size: 100, mtime: '1', isChanged: true, ...fields });
const mapOf = (sizes) => new Map(Object.entries(sizes).map(([path, size]) => [path, file({ size })]));

test.each([
  ['a file opened just now', {}, true],
  ['a file opened for appending', { how: 'stream' }, false],
  ['a log', { path: 'runs/events.out.tfevents.1' }, false],
  ['an SQLite journal that has shrunk', { path: 'study.db-wal', size: 0 }, false],
  ['a file that has long been open', { since: HOUR_AGO }, false],
  ['a file that has long been open, and has shrunk', { since: HOUR_AGO, size: 99 }, true],
])('whether %s is being written', (_, fields, expected) => {
  const one = open(fields);
  expect(beingWritten([one], mapOf({ [one.path]: 100 }), NOW)).toEqual(expected ? [one] : []);
});

test.each([
  [{ size: 200 }, HOUR_AGO],
  [{ size: 50 }, NOW],
  [{ holder: '8/3' }, NOW],
  [{ inode: '2' }, NOW],
])('a file found with %o counts as open since %d', (fields, since) => {
  expect(watch([open(fields)], [open({ since: HOUR_AGO })], NOW)[0].since).toBe(since);
});

test.each([
  ['untouched since', 0, {}, ['model']],
  ['finished', 0, { size: 500, mtime: '2' }, []],
  ['smaller than its saved version', 0, { size: 300, mtime: '2' }, ['model']],
  ['replaced by a rename', 0, { size: 300, inode: '2' }, []],
  ['grown until the signal', 143, { size: 500, mtime: `${NOW + 5}000000` }, ['model']],
  ['finished before its shell was killed', 137, { size: 500, mtime: `${NOW + 5000}000000` }, []],
  ['as it was saved', 137, { isChanged: false }, []],
])('a file that was open at the stop and is %s', (_, code, fields, expected) => {
  const notes = [{ at: NOW, open: [open({})] }];
  expect(cutOff({ code }, notes, new Map([['model', file(fields)]]), mapOf({ model: 500 }))).toEqual(expected);
});

test('a file that was open at KILL is half-written, whatever its size', () => {
  const notes = [
    { at: NOW, open: [] },
    { at: NOW + 9000, open: [open({})] },
  ];
  expect(cutOff({ code: 137 }, notes, mapOf({ model: 900 }), mapOf({ model: 500 }))).toEqual(['model']);
});

test('a file that was truncated just after the last look is half-written, unless the job exited by itself', () => {
  const files = new Map([['model', file({ size: 0, mtime: `${NOW + 5}000000` })]]);
  const after = (code) => cutOff({ code }, [{ at: NOW, open: [] }], files, mapOf({ model: 500 }));
  expect([after(143), after(0)]).toEqual([['model'], []]);
});

test.each([
  [null, 1, true],
  [{ code: 1, outOfMemory: true }, 1, true],
  [{ code: 139 }, 1, true],
  [{ code: 137 }, 0, true],
  [{ code: 137 }, 1, false],
  [{ code: 1 }, 0, false],
])('whether the exit %o after %d stop signals was unobserved', (exit, count, expected) => {
  expect(endedUnobserved(exit, Array(count).fill({ at: NOW, open: [] }))).toBe(expected);
});

test.each([
  ['a rewritten file', 'a', { a: 5 }, { saves: false, problem: expect.stringContaining('"a"') }],
  ['a new file', 'b', { a: 100, b: 5 }, { saves: true, problem: '"b" was half-written, and is left out' }],
  ['a new file in place of a removed one', 'b', { b: 5, meta: 1 }, { saves: false, problem: expect.any(String) }],
  ['a temporary file, after a rotation', 'c.pt.tmp', { b: 100, 'c.pt.tmp': 5 }, { saves: true, problem: null }],
])('%s that is half-written', (_, path, sizes, expected) => {
  expect(judge([path], mapOf(sizes), mapOf({ a: 100 }))).toEqual(expected);
});
