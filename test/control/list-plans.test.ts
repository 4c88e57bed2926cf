import { CompiledQuery, sql } from 'kysely';
import { expect, test } from 'vitest';
import { admitBatch } from '../../src/control/requests/batch.js';
import { requestsFor } from '../../src/control/requests/status-filter.js';
import { visibleRequests } from '../../src/control/users/visibility.js';
import { testStore } from '../support/store.js';

/** Alice has a sweep, and Bob has nothing. `planOf` gives the database's plan for the first page of a list. */
async function withSweep() {
  const s = await testStore();
  const requests = Array.from({ length: 3000 }, (_, n) => ({
    state: 'Committed',
    container_image: 'image',
    environment: { N: `${n}` },
  }));
  await admitBatch(s.store, s.alice, { name: null, requests }, { dryRun: false });
  if (s.db.isShared) await sql`analyze`.execute(s.db.sql.withoutPlugins());
  async function planOf(list) {
    const page = list.selectAll().orderBy('modified_at', 'desc').orderBy('uuid', 'desc').limit(100).compile();
    const explain = `${s.db.isShared ? 'explain analyze' : 'explain query plan'} ${page.sql}`;
    const { rows } = await s.db.sql.withoutPlugins().executeQuery(CompiledQuery.raw(explain, [...page.parameters]));
    return JSON.stringify(rows);
  }
  return { ...s, planOf };
}

test("a page of a user's many requests is read in the order of an index", async () => {
  const { db, alice, planOf } = await withSweep();
  for (const list of [visibleRequests(db, alice), requestsFor(db, alice, {})]) {
    const plan = await planOf(list);
    expect(plan).toContain('requests_by_change');
    expect(plan).not.toMatch(/Seq Scan|Sort|TEMP B-TREE/);
  }
});

test("the list of a user who has no requests reads none of another's rows", async () => {
  const { db, bob, planOf } = await withSweep();
  const plan = await planOf(requestsFor(db, bob, {}));
  expect(plan).toMatch(/index/i);
  expect(plan).not.toMatch(/Seq Scan|Rows Removed by Filter/);
});
