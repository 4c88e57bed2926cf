import { expect, test } from 'vitest';
import { listPage } from '../../src/control/lists/listing.js';
import { requestViews } from '../../src/control/requests/view.js';
import { visibleRequests } from '../../src/control/users/visibility.js';
import { listQuerySchema } from '../../src/model/records/listing.js';
import { requestRecord } from '../../src/model/records/records.js';
import { validate } from '../../src/model/validation.js';
import { testStore } from '../support/store.js';

async function lister() {
  const s = await testStore();
  const a = await s.submit({
    name: 'a',
    priority: 1,
    command: ['a'],
    properties: { n: 10, tags: ['x', 'y'], 'odd.key': 'v' },
  });
  await s.start(a);
  await s.submit({ name: 'B%', priority: 2, command: ['b'], properties: { n: 9, tags: 'x' } });
  await s.submit({ priority: 3, command: ['c'] });
  const list = (query) =>
    listPage(s.db, visibleRequests(s.db, s.alice), validate(listQuerySchema, { order: 'created_at', ...query }), {
      kind: 'containerRequest',
      record: requestRecord,
      view: (rows) => requestViews(s.db, rows),
    });
  return { s, list, a, priorities: async (query) => (await list(query)).items.map(({ priority }) => priority) };
}

test.each([
  [['name', '=', 'a'], [1]],
  [['name', '=', null], [3]],
  [
    ['name', '!=', 'a'],
    [2, 3],
  ],
  [
    ['name', 'not in', ['a']],
    [2, 3],
  ],
  [['name', 'in', []], []],
  [['name', 'like', 'b%'], []],
  [['name', 'ilike', 'b\\%'], [2]],
  [['name', '=', "a' or '1'='1"], []],
  [
    ['priority', '>=', '2'],
    [2, 3],
  ],
  [['use_existing', '=', false], []],
  [['created_at', '<', '2015-07-01T00:00:01Z'], []],
  [
    ['uuid', 'is_a', 'arvados#containerRequest'],
    [1, 2, 3],
  ],
  [['any', 'ilike', 'B_'], [2]],
  [[['name', 'description'], '=', 'a'], [1]],
  [['container.state', '=', 'Running'], [1]],
  [['properties', 'exists', 'odd.key'], [1]],
  [['properties.n', 'exists', false], [3]],
  [['properties.n', '>', 9], [1]],
  [['properties.n', 'in', [9, 11]], [2]],
  [['properties.<odd.key>', 'like', 'v%'], [1]],
  [
    ['properties.tags', 'contains', 'x'],
    [1, 2],
  ],
  [['command', 'contains', 'c'], [3]],
  [['properties.a"b\\', '=', 1], []],
  [['priority', 'is_a', 'arvados#container'], []],
])('the filter %j', async (filter, expected) => {
  expect(await (await lister()).priorities({ filters: JSON.stringify([filter]) })).toEqual(expected);
});

const numbers = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

test('filters of the largest sizes work', async () => {
  const { s, priorities } = await lister();
  await s.submit({ priority: 4, command: ['d'], properties: { many: [...numbers(10_000), 'x', true] } });
  const matching = (...filters) => priorities({ filters });
  for (const count of [1500, 10_000]) {
    expect(await matching(['properties.many', 'contains', numbers(count)])).toEqual([4]);
    expect(await matching(['properties.many', 'contains', numbers(count, 10_001 - count)])).toEqual([]);
  }
  expect(await matching(['properties.many', 'contains', [7, 'x', true, 'x', 1]])).toEqual([4]);
  expect(await matching(['properties.many', 'contains', [7, '8']])).toEqual([]);
  expect(await matching(['properties.tags', 'contains', ['y', 'x']])).toEqual([1]);
  expect(await matching(['properties.tags', 'contains', ['x', 'x']])).toEqual([1, 2]);
  expect(await matching(['uuid', 'is_a', Array(10_000).fill('arvados#containerRequest')])).toEqual([1, 2, 3, 4]);
  expect(await matching(...Array(3).fill(['priority', 'in', numbers(10_000, 3)]))).toEqual([3, 4]);
  const widest = [Array(10).fill('properties.n'), 'not in', numbers(30, 10)];
  expect(await matching(...Array(100).fill(widest))).toEqual([2, 3, 4]);
  const where = Object.fromEntries(numbers(100).map((n) => [`properties.k${n}`, null]));
  expect(await priorities({ where, filters: Array(100).fill(['any', 'ilike', 'a']) })).toEqual([1]);
});

test.each([
  ['values', { filters: Array(4).fill(['priority', 'in', numbers(10_000)]) }, 'they have 40,000 values'],
  ['values for any', { filters: [['container.any', 'in', numbers(6000).map(String)]] }, 'they have 36,000 values'],
  ['comparisons', { filters: Array(100).fill([Array(20).fill('name'), '=', 'a']) }, 'they have 2,000 comparisons'],
  ['values in where', { where: { priority: numbers(70_000) } }, 'the limit is 30,000'],
  ['attributes', { where: Object.fromEntries(numbers(1500).map((n) => [`properties.k${n}`, 1])) }, 'limit of 100'],
])('refuses too many %s', async (_what, query, message) => {
  const { list } = await lister();
  await expect(async () => list(query)).rejects.toThrow(message);
});

test('order, select, limit, offset, count and where', async () => {
  const { list, priorities, a } = await lister();
  expect(await list({ order: '["priority desc"]', select: '["priority"]', limit: '1', offset: '1' })).toEqual({
    kind: 'arvados#containerRequestList',
    items: [{ kind: 'arvados#containerRequest', priority: 2 }],
    offset: 1,
    limit: 1,
    items_available: 3,
  });
  expect(await list({ limit: 0 })).toMatchObject({ items: [], items_available: 3 });
  expect(await list({ offset: 9 })).toMatchObject({ items: [], items_available: 3 });
  expect(await list({ count: 'none' })).not.toHaveProperty('items_available');
  expect(await priorities({ where: '{"name": "a"}' })).toEqual([1]);
  expect(await priorities({ filters: [['created_at', '>', a.created_at]] })).toEqual([2, 3]);
});

test.each([
  [{ filters: [['nmae', '=', 'a']] }, 'filters: cannot use "nmae"; did you mean "name"?'],
  [{ filters: [['secrets_digest', '=', 'a']] }, 'cannot use "secrets_digest"'],
  [{ filters: [['container.reuse_key', '=', 'a']] }, 'cannot use "reuse_key"'],
  [{ filters: [['name', '~', 'a']] }, 'filters[0][1]: expected "="'],
  [{ filters: [['name', 'in', 'a']] }, 'takes a list'],
  [{ filters: [['created_at', '<', 'yesterday']] }, 'is compared with a time'],
  [{ filters: 'nonsense' }, 'filters: expected a list'],
  [{ order: 'name; drop table users' }, 'order: cannot use'],
  [{ select: '["workflow_id"]' }, 'select: cannot use "workflow_id"'],
])('refuses %j', async (query, message) => {
  const { list } = await lister();
  await expect(async () => list(query)).rejects.toThrow(message);
});
