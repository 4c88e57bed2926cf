import { expect, test } from 'vitest';
import { notifyOf } from '../../src/cli/notify-flag.js';
import { parseCommandLine } from '../support/command-line.js';

const parsed = (line) => notifyOf(parseCommandLine(line).options);

test.each([
  ['run busybox', undefined],
  ['run --notify start,END busybox', { on: ['start', 'end'] }],
  ['sweep --notify me@lab.test,you@lab.test busybox', { to: ['me@lab.test', 'you@lab.test'] }],
  ['rerun job --notify failure --notify me@lab.test', { on: ['failure'], to: ['me@lab.test'] }],
  ['submit a.yaml --notify failure,https://lab.test/?a=1,end', { on: ['failure'], to: ['https://lab.test/?a=1,end'] }],
])('%s', (line, expected) => {
  expect(parsed(line)).toEqual(expected);
});

test.each(['run --notify busybox true', 'run --notify= busybox'])('%s is refused', (line) => {
  expect(() => parsed(line)).toThrow('--notify: expected start, end, failure');
});
