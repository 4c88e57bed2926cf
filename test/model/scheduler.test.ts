import { expect, test } from 'vitest';
import { MAX_OVERTAKES, schedule } from '../../src/model/scheduler.js';
import { GIB } from '../../src/model/units.js';

const job = (uuid, cores, fields = {}) => ({
  uuid,
  millicores: cores * 1000,
  ram: GIB,
  priority: 500,
  created_at: uuid,
  overtaken: 0,
  features: [],
  partitions: [],
  ...fields,
});
const runner = (name, cores, bookedCores = 0) => ({
  name,
  capacity: { millicores: cores * 1000, ram: 8 * GIB },
  booked: { millicores: bookedCores * 1000, ram: 0 },
  features: [],
  partitions: [],
});

function plan(queue, runners) {
  const { placements, waiting } = schedule(queue, runners);
  return Object.fromEntries([
    ...placements.map(({ container, runner }) => [container.uuid, runner.name]),
    ...waiting.map(({ container, reason }) => [container.uuid, reason]),
  ]);
}

test('goes by priority, then by arrival', () => {
  expect(plan([job('c', 1, { priority: 900 }), job('b', 1), job('a', 1)], [runner('r', 2)])).toEqual({
    c: 'r',
    a: 'r',
    b: 'waiting for 1 core to come free',
  });
});

test.each([
  [
    [job('a', 1, { ram: 6 * GIB }), job('b', 1, { ram: 6 * GIB })],
    [runner('r', 4)],
    'waiting for 6 GiB of memory to come free',
  ],
  [[job('b', 8)], [runner('r', 2), runner('s', 4)], 'it asks for 8 cores, and the largest runner (s) has 4 cores'],
  [[job('b', 1)], [], 'waiting for a runner to join'],
])('gives the reason for a wait', (queue, runners, reason) => {
  expect(plan(queue, runners).b).toBe(reason);
});

test('fills the fullest runner first', () => {
  expect(plan([job('a', 1)], [runner('idle', 4), runner('busy', 4, 2)])).toEqual({ a: 'busy' });
});

test('a lower priority does not take the room that a higher one waits for', () => {
  expect(plan([job('big', 2, { priority: 900 }), job('small', 1)], [runner('r', 2, 1)]).small).toMatch(
    /behind a larger job/,
  );
});

test('equals fill the gap, but only so many times', () => {
  const withOvertaken = (overtaken) => [job('a', 2, { overtaken }), job('b', 1)];
  expect(plan(withOvertaken(0), [runner('r', 2, 1)]).b).toBe('r');
  expect(schedule(withOvertaken(0), [runner('r', 2, 1)]).waiting[0].overtaken).toBe(1);
  expect(plan(withOvertaken(MAX_OVERTAKES), [runner('r', 2, 1)]).b).toMatch(/behind a larger job/);
});

test('a job that fits nowhere holds up nobody', () => {
  expect(plan([job('a', 99, { priority: 1000 }), job('b', 1)], [runner('r', 2)]).b).toBe('r');
});
