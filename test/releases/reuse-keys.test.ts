import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { reuseKey } from '../../src/model/requests/reuse.js';
import { Database } from '../../src/store/database.js';
import { sqliteEngine } from '../../src/store/sqlite.js';
import { fixture, releasesWith } from '../support/releases.js';
import { POLICY, temporaryFolder } from '../support/store.js';

test.each(releasesWith('home.tar.gz'))('the containers of %s keep their reuse keys', async (release) => {
  const home = temporaryFolder();
  await execa('tar', ['-xzf', fixture(release, 'home.tar.gz'), '-C', home]);
  const db = await Database.open(sqliteEngine(`${home}/berth.db`), POLICY);
  onTestFinished(() => db.close());
  const containers = await db.sql.selectFrom('containers').selectAll().execute();
  expect(containers.length).toBeGreaterThan(0);
  for (const row of containers) expect(reuseKey(row, row.resolved_image.workdir)).toBe(row.reuse_key);
});
