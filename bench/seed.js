import { join } from 'node:path';
import Database from 'libsql';

/**
 * Copies one finished request, with its container and collections, until the stopped Berth has `count` of each.
 * Every copy has its own uuid, time and reuse key, as real ones would.
 */
export function seedRecords(berth, job, count) {
  const db = new Database(join(berth.home, 'berth.db'));
  const fresh = (column) => `substr(${column}, 1, 17) || printf('%04x%06d', n * 40503 % 65521, n)`;
  const time = `strftime('%Y-%m-%dT%H:%M:%S.000000000Z', 1600000000 + n, 'unixepoch')`;
  const copy = (table, where, changes) => {
    const columns = db
      .prepare(`select name from pragma_table_info('${table}')`)
      .all()
      .map(({ name }) => name);
    const values = columns.map(
      (name) => ({ uuid: fresh('uuid'), created_at: time, modified_at: time, ...changes })[name] ?? name,
    );
    db.exec(`with recursive copies(n) as (select 1 union all select n + 1 from copies where n < ${count - 1})
      insert into ${table} (${columns}) select ${values} from ${table}, copies where ${where}`);
  };
  db.exec('begin');
  copy('containers', `uuid = '${job.container_uuid}'`, { reuse_key: 'lower(hex(randomblob(32)))' });
  copy('collections', `uuid in ('${job.output_uuid}', '${job.log_uuid}')`, { name: 'name || n' });
  const links = Object.fromEntries(
    ['container_uuid', 'output_uuid', 'log_uuid'].map((column) => [column, fresh(column)]),
  );
  copy('container_requests', `uuid = '${job.uuid}'`, { ...links, idempotency_key: 'null', workflow_id: fresh('uuid') });
  copy('attempts', `request_uuid = '${job.uuid}'`, {
    request_uuid: fresh('request_uuid'),
    container_uuid: fresh('container_uuid'),
  });
  db.exec('commit; pragma wal_checkpoint(truncate)');
  db.close();
}

/** Makes `sweeps` batches of `size` jobs each from the stopped Berth's newest requests. */
export function groupIntoSweeps(berth, sweeps, size) {
  const db = new Database(join(berth.home, 'berth.db'));
  db.exec(`begin;
    create temp table members as select uuid, owner_uuid, created_at,
      printf('%s-b4tch-%015d', substr(uuid, 1, 5), (row_number() over (order by created_at desc) - 1) / ${size}) as batch
      from container_requests order by created_at desc limit ${sweeps * size};
    insert into batches (uuid, owner_uuid, created_at, modified_at, modified_by_user_uuid, name)
      select batch, owner_uuid, min(created_at), min(created_at), owner_uuid, 'sweep' from members group by batch;
    update container_requests set batch_uuid = members.batch from members where members.uuid = container_requests.uuid;
    commit; pragma wal_checkpoint(truncate)`);
  db.close();
}
