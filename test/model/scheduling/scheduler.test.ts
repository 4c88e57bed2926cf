import { expect, test } from 'vitest';
import { MAX_OVERTAKES } from '../../../src/model/scheduling/placement.js';
import { schedule } from '../../../src/model/scheduling/scheduler.js';
import { GIB } from '../../../src/model/units.js';

const job = (uuid, cores, fields = {}) => ({
  uuid,
  millicores: cores * 1000,
  ram: GIB,
  priority: 500,
  created_at: uuid,
  overtaken: 0,
  features: [],
  partitions: [],
  scratch: 0,
  shape: uuid,
  contents: [],
  ...fields,
});
const runner = (name, cores, bookedCores = 0, fields = {}) => ({
  name,
  capacity: { millicores: cores * 1000, ram: 8 * GIB },
  booked: { millicores: bookedCores * 1000, ram: 0 },
  features: [],
  partitions: [],
  scratch: GIB,
  closed: null,
  gpus: [],
  freeGpus: [],
  suspect: false,
  holds: new Set(),
  ...fields,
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

test.each([
  ['has the image', { holds: new Set(['image']) }, { holds: new Set(['input']) }],
  ['has the inputs too', { holds: new Set(['image', 'input']) }, { holds: new Set(['image']) }],
  ['has not been failing', {}, { suspect: true, holds: new Set(['image']) }],
  ['is open', {}, { closed: 'draining' }],
])('prefers the runner that %s', (_, better, worse) => {
  const runners = [runner('worse', 4, 1, worse), runner('better', 4, 0, better)];
  expect(plan([job('a', 1, { contents: ['image', 'input'] })], runners).a).toBe('better');
});

test.each([
  [{ partitions: ['slow', 'fast'] }, 's'],
  [{ partitions: ['gpu'] }, 'no runner is in the partition gpu'],
  [{ features: ['numa:1'] }, 's'],
  [{ features: ['numa:2'] }, 'it needs NUMA node 2, and no runner that it may use has that'],
  [{ features: ['name:t'] }, 'waiting for a runner: t is lost'],
  [{ scratch: 2 * GIB }, 'it asks for 2 GiB of scratch space, and the largest runner (r) has 1 GiB of scratch space'],
])('a job that needs %j', (needs, result) => {
  const runners = [
    runner('r', 2),
    runner('s', 4, 0, { partitions: ['fast'], features: ['numa:1'] }),
    runner('t', 2, 0, { features: ['name:t'], closed: 'lost' }),
  ];
  expect(plan([job('a', 1, needs)], runners).a).toBe(result);
});

const nodes = (gang, count, cores) =>
  Array.from({ length: count }, (_, rank) => job(`${gang}${rank}`, cores, { gang, node_count: count }));

test('nodes spread over the runners, and share one only if they must', () => {
  expect(plan(nodes('a', 3, 1), [runner('r', 4), runner('s', 4)])).toEqual({ a0: 'r', a1: 's', a2: 'r' });
});

test('two groups never hold half the machines each', () => {
  const mixed = [...nodes('a', 2, 2), ...nodes('b', 2, 2)].map((node) => ({
    ...node,
    created_at: node.uuid[1] + node.uuid[0],
  }));
  const waiting = 'waiting for room for all 2 nodes';
  expect(plan(mixed, [runner('r', 2), runner('s', 2)])).toEqual({ a0: 'r', a1: 's', b0: waiting, b1: waiting });
  expect(new Set(Object.values(plan(mixed, [runner('r', 2), runner('s', 2, 1)])))).toEqual(new Set([waiting]));
});

test('a group waits until all its nodes are queued, and small jobs cannot starve it', () => {
  expect(plan(nodes('a', 2, 1).slice(1), [runner('r', 4)]).a1).toBe('waiting for the other nodes of its job');
  const passed = nodes('a', 2, 2).map((node) => ({ ...node, overtaken: MAX_OVERTAKES }));
  expect(plan([...passed, job('b', 1)], [runner('r', 2), runner('s', 2, 1)]).b).toMatch(/behind a larger job/);
});
