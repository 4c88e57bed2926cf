import { type SqlBool, sql } from 'kysely';
import { inBatches, type Reader } from '../../store/database.js';

/**
 * This condition must match the partial index `containers_in_line` word for word, or the database will not use the
 * index.
 */
export const IS_SCHEDULABLE = sql<SqlBool>`state = 'Queued' and priority > 0 and pause_wanted = 0 and stop is null`;

/** A group that has this many times more containers than are wanted gets a query of its own. */
const LONG_GROUP = 5;

export type QueuedRow = Awaited<ReturnType<ReturnType<typeof queuedRows>['execute']>>[number];

const schedulable = (db: Reader) => db.sql.selectFrom('containers').where(IS_SCHEDULABLE);

function queuedRows(db: Reader) {
  return db.sql
    .selectFrom('containers')
    .select(['uuid', 'state', 'priority', 'created_at', 'millicores', 'ram', 'scratch', 'features', 'partitions'])
    .select(['shape', 'contents', 'overtaken', 'waiting_reason', 'lock_count', 'gang', 'node_rank', 'node_count'])
    .select([
      'gpu',
      'runtime_user_uuid',
      'scheduling_parameters',
      'workspace_uuid',
      'waiting_kind',
      'likeness',
      'disk',
    ]);
}

/** The queue groups. Each is one user's queued containers with equal needs and time limits. */
export function queueGroups(db: Reader) {
  return schedulable(db)
    .select(['shape', 'runtime_user_uuid'])
    .select(({ fn }) => [fn.countAll<number>().as('size'), fn.min<number>('millicores').as('millicores')])
    .groupBy(['shape', 'runtime_user_uuid'])
    .execute();
}

/**
 * The first `length` containers of each group. The rest cannot start in this pass, so they are not read. Of more than
 * `most`, each user's first are read. A multi-node job is read whole, or it would get no reservation.
 */
export async function headsOf(
  db: Reader,
  groups: Awaited<ReturnType<typeof queueGroups>>,
  length: number,
  most: number,
): Promise<QueuedRow[]> {
  const total = groups.reduce((sum, { size }) => sum + size, 0);
  if (total <= most && groups.every(({ size }) => size <= length))
    return queuedRows(db).where('uuid', 'in', schedulable(db).select('uuid')).execute();

  const inOrder = schedulable(db)
    .select(['uuid', 'shape', 'runtime_user_uuid', 'priority'])
    .orderBy('priority', 'desc')
    .orderBy('created_at');
  const long = groups.filter(({ size }) => size > LONG_GROUP * length);
  const candidates = [];
  for (const { shape, runtime_user_uuid: user } of long)
    candidates.push(
      await inOrder.where('shape', '=', shape).where('runtime_user_uuid', '=', user).limit(length).execute(),
    );
  if (long.length < groups.length) {
    const short = schedulable(db)
      .select(['shape', 'runtime_user_uuid'])
      .groupBy(['shape', 'runtime_user_uuid'])
      .having(({ fn }) => fn.countAll(), '<=', LONG_GROUP * length);
    candidates.push(await inOrder.where(sql<SqlBool>`(shape, runtime_user_uuid) in ${short}`).execute());
  }

  const heads = numbered(candidates.flat(), (row) => row.shape + row.runtime_user_uuid)
    .filter(({ place }) => place < length)
    .sort((a, b) => b.priority - a.priority || a.place - b.place);
  const uuids = numbered(heads, (row) => row.runtime_user_uuid)
    .sort((a, b) => a.place - b.place)
    .slice(0, most)
    .map(({ uuid }) => uuid);
  const rows: QueuedRow[] = [];
  for (const batch of inBatches(uuids)) rows.push(...(await queuedRows(db).where('uuid', 'in', batch).execute()));
  return withAllNodes(db, rows);
}

async function withAllNodes(db: Reader, rows: readonly QueuedRow[]): Promise<QueuedRow[]> {
  const whole = rows.filter(({ gang }) => !gang);
  for (const gangs of inBatches([...new Set(rows.flatMap(({ gang }) => gang ?? []))]))
    whole.push(...(await queuedRows(db).where('gang', 'in', gangs).where(IS_SCHEDULABLE).execute()));
  return whole;
}

/** Gives each row its place among those with the same key, from 0. */
function numbered<Row extends object>(rows: readonly Row[], keyOf: (row: Row) => string): (Row & { place: number })[] {
  const counts = new Map<string, number>();
  return rows.map((row) => {
    const place = counts.get(keyOf(row)) ?? 0;
    counts.set(keyOf(row), place + 1);
    return Object.assign(row, { place });
  });
}
