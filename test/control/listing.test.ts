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
  return { list, a, priorities: async (query) => (await list(query)).items.map(({ priority }) => priority) };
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
])('the filter %j', async (filter, expected) => {
  expect(await (await lister()).priorities({ filters: JSON.stringify([filter]) })).toEqual(expected);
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
