import { join } from 'node:path';
import { CompiledQuery } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { SqliteSearches } from '../../src/store/sqlite-search.js';
import { temporaryFolder } from '../support/store.js';

function searchesWithin(limitMs) {
  const searches = new SqliteSearches(join(temporaryFolder(), 'berth.db'), limitMs);
  onTestFinished(() => searches.close());
  return (sql, ...parameters) => searches.run(CompiledQuery.raw(sql, parameters));
}

test('a search that never ends is stopped', async () => {
  const endless = 'with recursive n(i) as (select 1 union all select i from n) select count(*) from n';
  await expect(searchesWithin(500)(endless)).rejects.toThrow('the search took longer than the limit of 0.5 s');
});

test('a search cannot write, and its failure does not affect the next', async () => {
  const run = searchesWithin(50_000);
  await expect(run('create table t (a)')).rejects.toThrow('readonly');
  expect(await run('select ? as a, ? as b', 'x', true)).toEqual([{ a: 'x', b: 1 }]);
});
