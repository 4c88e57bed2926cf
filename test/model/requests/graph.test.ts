import { expect, test } from 'vitest';
import { inDependencyOrder } from '../../../src/model/requests/graph.js';

test('a request comes after those that it names, and the rest keep their order', () => {
  const steps = [
    { name: 'c', mounts: { '/b': { kind: 'output', request: 'b' } } },
    { after: ['elsewhere'] },
    { name: 'b', after: ['a'] },
    { name: 'a' },
  ];
  expect(inDependencyOrder(steps)).toEqual([3, 2, 0, 1]);
});

test('a chain may be long', () => {
  const chain = Array.from({ length: 10_000 }, (_, n) => ({ name: `${n}`, after: [`${n + 1}`] }));
  expect(inDependencyOrder(chain)[0]).toBe(9999);
});

test.each([
  [
    [
      { name: 'a', after: ['b'] },
      { name: 'b', after: ['a'] },
    ],
    'in a circle: "a" needs "b" needs "a"',
  ],
  [[{ name: 'a', after: ['a'] }], 'in a circle: "a" needs "a"'],
  [[{ name: 'a' }, { name: 'a' }, { after: ['a'] }], '"a" is the name of more than one request'],
])('refuses %j', (steps, message) => {
  expect(() => inDependencyOrder(steps)).toThrow(message);
});
