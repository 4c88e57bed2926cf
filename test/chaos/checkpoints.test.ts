import { expect, test } from 'vitest';
import { handOvers } from './checkpoints.js';

/** It began from step 10, and wrote step N at second N. */
const steps = Array.from({ length: 90 }, (_, index) => ({ step: index + 11, at: index + 11 }));
const cut = { name: 'machine', runner: 'one', from: 50, to: 100 };

const drained = { began: 10, steps, from: 10, to: 100, runner: 'one', failure: { kind: 'drained' }, checkpoints: [] };

test.each([
  ['one interval to a lost machine', 48, [cut], 1, false],
  ['more', 39, [cut], 10, true],
  ['more while the control process was down', 39, [cut, { name: 'control', from: 33, to: 33 }], 2, false],
  ['more while another runner was down', 39, [cut, { name: 'runner', runner: 'two', from: 40, to: 40 }], 10, true],
])('the checker times a job that loses %s', (_, began, faults, seconds, isSlow) => {
  expect(handOvers([{ ...drained, output_uuid: null }, { began }], faults)).toMatchObject([{ seconds, isSlow }]);
});

test.each([
  [45, undefined],
  [44, 'lost step 45, which a stored checkpoint held'],
])('the checker holds a job that goes on from step %i to its stored checkpoints', (began, complaint) => {
  const checkpoints = [43.5, 45.5, 47.5, 80].map((newestAt) => ({ newestAt }));
  const [handOver] = handOvers([{ ...drained, output_uuid: null, checkpoints }, { began }], [cut]);
  expect(handOver.complaint).toBe(complaint);
});

test.each([
  ['nothing to a stop', 100, 'output', [], undefined],
  ['two steps to a stop', 98, 'output', [], 'lost 2 steps, though it was stopped in good order'],
  ['two steps with Docker', 98, 'output', [{ name: 'docker', runner: 'one', from: 99, to: 99 }], undefined],
  ["an earlier attempt's work", 0, null, [{ ...cut, from: 0 }], 'went back from step 10 to step 0'],
  ['its place', 102, null, [], 'went on from step 102, which it never reached'],
])('the checker judges a job that loses %s', (_, began, output_uuid, faults, complaint) => {
  const [handOver] = handOvers([{ ...drained, output_uuid }, { began }], faults);
  expect(handOver.complaint).toBe(complaint);
});
