import { sql } from 'kysely';
import type { Reader } from '../../store/database.js';
import { runnerViews } from '../runners/records.js';

export interface Metric {
  name: string;
  help: string;
  samples: { labels: Record<string, string>; value: number }[];
}

/** The cluster's metrics. They come from the database, so every control process reports the same values. */
export async function clusterMetrics(db: Reader): Promise<Metric[]> {
  async function countBy(table: 'containers' | 'container_requests', column: 'state' | 'outcome') {
    const query = sql<{
      label: string;
      total: number;
    }>`select ${sql.ref(column)} as label, count(*) as total from ${sql.table(table)} where ${sql.ref(column)} is not null group by 1`;
    return (await query.execute(db.sql)).rows.map(({ label, total }) => ({
      labels: { [column]: label },
      value: total,
    }));
  }
  const single = async (query: ReturnType<typeof sql<{ total: number | null }>>) => [
    { labels: {}, value: (await query.execute(db.sql)).rows[0]?.total ?? 0 },
  ];
  const runners = await runnerViews(db, await db.sql.selectFrom('runners').selectAll().execute());
  const perRunner = (field: 'vcpus' | 'booked_vcpus' | 'ram' | 'booked_ram' | 'scratch_free') =>
    runners.map((runner) => ({ labels: { runner: runner.name }, value: runner[field] }));
  const stored = await db.sql
    .selectFrom('storage_use')
    .innerJoin('users', 'uuid', 'owner_uuid')
    .select(['username', 'bytes'])
    .execute();
  return [
    { name: 'berth_requests', help: 'Requests by state.', samples: await countBy('container_requests', 'state') },
    {
      name: 'berth_request_outcomes',
      help: 'Final requests by outcome.',
      samples: await countBy('container_requests', 'outcome'),
    },
    { name: 'berth_containers', help: 'Containers by state.', samples: await countBy('containers', 'state') },
    {
      name: 'berth_reused_attempts',
      help: 'Attempts that an existing container served.',
      samples: await single(sql`select count(*) as total from attempts where reused = 1`),
    },
    {
      name: 'berth_stored_bytes',
      help: 'The size of all blocks.',
      samples: await single(sql`select sum(size) as total from blocks`),
    },
    {
      name: 'berth_user_stored_bytes',
      help: 'What counts against the max_storage of a user.',
      samples: stored.map(({ username, bytes }) => ({ labels: { user: username }, value: bytes })),
    },
    {
      name: 'berth_damaged_blocks',
      help: 'Blocks that were found missing or corrupt, and are not yet repaired.',
      samples: await single(sql`select count(*) as total from damaged_blocks`),
    },
    {
      name: 'berth_damaged_contents',
      help: 'Contents that lack a block. Several collections may have one content.',
      samples: await single(sql`select count(distinct portable_data_hash) as total from damaged_contents`),
    },
    {
      name: 'berth_undelivered_messages',
      help: 'Messages that have yet to reach Temporal.',
      samples: await single(sql`select count(*) as total from outbox`),
    },
    {
      name: 'berth_runner_status',
      help: "1 for a runner's current status.",
      samples: runners.map(({ name, status }) => ({ labels: { runner: name, status }, value: 1 })),
    },
    { name: 'berth_runner_cores', help: 'Cores that a runner offers.', samples: perRunner('vcpus') },
    { name: 'berth_runner_booked_cores', help: 'Cores that jobs hold.', samples: perRunner('booked_vcpus') },
    { name: 'berth_runner_memory_bytes', help: 'Memory that a runner offers.', samples: perRunner('ram') },
    { name: 'berth_runner_booked_memory_bytes', help: 'Memory that jobs hold.', samples: perRunner('booked_ram') },
    { name: 'berth_runner_scratch_free_bytes', help: 'Free scratch space.', samples: perRunner('scratch_free') },
  ];
}
