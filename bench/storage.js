import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import Database from 'libsql';
import { TestBerth } from '../test/support/berth.js';
import { bounded, timed } from './measure.js';

const COUNT = Number(process.env.BENCH_COLLECTIONS ?? 100_000);

/** Gives a user of a stopped Berth `COUNT` collections, each with a manifest and a block of its own. No block has a file. */
function seedCollections(berth, owner) {
  const db = new Database(join(berth.home, 'berth.db'));
  const time = "'2020-01-01T00:00:00.000000000Z'";
  db.exec(`begin;
    create temp table seeds as
      with recursive copies(n) as (select 1 union all select n + 1 from copies where n < ${COUNT})
      select n, lower(hex(randomblob(16))) as md5, lower(hex(randomblob(16))) || '+43' as hash from copies;
    insert into blocks select md5, md5 || md5, 1, ${time} from seeds;
    insert into manifests select hash, 1, 1, '. ' || md5 || '+1 0:1:f' || char(10) from seeds;
    insert into collections (uuid, owner_uuid, created_at, modified_at, modified_by_user_uuid, portable_data_hash,
        file_count, file_size_total, properties)
      select 'bench-4zz18-' || substr(md5, 1, 15), '${owner}', ${time}, ${time}, '${owner}', hash, 1, 1, '{}' from seeds;
    insert into owned_contents select '${owner}', hash, 1, null from seeds;
    insert into storage_use values ('${owner}', ${COUNT});
    commit; pragma wal_checkpoint(truncate)`);
  db.close();
}

/** The longest that a call which writes takes while `work` runs. */
async function slowestCallDuring(work, call) {
  let [slowest, isDone] = [0, false];
  const working = work().finally(() => {
    isDone = true;
  });
  for (; !isDone; await sleep(20)) slowest = Math.max(slowest, await timed(call));
  await working;
  return slowest;
}

export default async function storage() {
  const berth = await new TestBerth().up();
  try {
    const [owner, other] = [await berth.addUser('owner'), await berth.addUser('other')];
    await berth.ok(['down']);
    seedCollections(berth, owner.uuid);
    const { client } = await berth.up();
    const works = {
      '`usage --storage`': () => client.storage.usage(),
      '`gc`': () => client.admin.collectGarbage(),
      '`purge`': () => client.storage.purge({ user: 'owner' }),
    };
    const write = () => berth.api('POST', '/arvados/v1/collections', {}, other.token);
    const rows = [];
    for (const [name, work] of Object.entries(works)) {
      const label = `Another user's slowest write during ${name}, of ${COUNT.toLocaleString('en')} collections`;
      rows.push(bounded(label, await slowestCallDuring(work, write), 1000));
    }
    return rows;
  } finally {
    await berth.dispose();
  }
}
