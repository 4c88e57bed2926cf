import { type SqlBool, sql } from 'kysely';
import { runnerTokenUuid } from '../../model/ids.js';
import { schedule } from '../../model/scheduler.js';
import type { Reader, Writer } from '../database.js';
import { addressContainers, letGoOfAddress, poolOf } from '../network/addresses.js';
import { holdersOf } from '../runners/contents.js';
import { type KnownRunner, knownRunners } from '../runners/records.js';
import type { ContainerRow, Tables } from '../tables.js';
import { beginStop } from './demand.js';
import { tellRequests, updateContainer, wakeContainer } from './rows.js';

/** Spelled as in the partial index `containers_in_line`, or it would not be used. */
const IS_IN_LINE = sql<SqlBool>`state = 'Queued' and priority > 0 and pause_wanted = 0 and stop is null`;

/** At least this many of each line are looked at, which keeps their reasons fresh. */
const SHORTEST_LOOK = 20;

/**
 * One scheduling pass: locks whatever can start now, and gives the rest a reason.
 * `caller` is a container whose own workflow is asking, and so needs no waking.
 */
export async function dispatch(tx: Writer, caller?: string): Promise<void> {
  const { least } = await tx.sql
    .selectFrom('containers')
    .select((eb) => eb.fn.min<number | null>('millicores').as('least'))
    .where(IS_IN_LINE)
    .executeTakeFirstOrThrow();
  if (least === null) return;
  const known = await knownRunners(tx);
  const room = known.reduce(
    (total, { closed, capacity, booked }) =>
      total + (closed ? 0 : Math.floor(Math.max(capacity.millicores - booked.millicores, 0) / least)),
    0,
  );
  const queue = await headsOfLines(tx, Math.max(room + 1, SHORTEST_LOOK));
  const held =
    known.length > 1 && room > 0 ? await holdersOf(tx, [...new Set(queue.flatMap(({ contents }) => contents))]) : [];
  const runners = known.map((runner) => ({
    ...runner,
    holds: new Set(held.filter((row) => row.runner === runner.name).map((row) => row.content_id)),
  }));
  const { placements, waiting } = schedule(queue, runners);

  for (const key of new Set(placements.map(({ container }) => container.gang ?? container.uuid))) {
    const job = placements.filter(({ container }) => (container.gang ?? container.uuid) === key);
    const reason = await lock(tx, job, caller);
    if (reason) waiting.push(...job.map(({ container }) => ({ container, reason, overtaken: container.overtaken })));
  }
  for (const { container, reason, overtaken } of waiting) {
    if (reason === container.waiting_reason && overtaken === container.overtaken) continue;
    await updateContainer(tx, container, { waiting_reason: reason, overtaken });
    // A long queue's reasons change together, and that is not worth a workflow task for each.
    await tellRequests(tx, container.uuid, container.waiting_reason === null ? 'soon' : 'quietly');
  }
}

type Placement = { container: Awaited<ReturnType<typeof headsOfLines>>[number]; runner: KnownRunner };

/** Locks the containers of one job to their runners, or returns why it cannot after all. */
async function lock(tx: Writer, job: Placement[], caller: string | undefined): Promise<string | undefined> {
  const addresses = await addressContainers(
    tx,
    job.map(({ container, runner }) => ({ uuid: container.uuid, runner: runner.name, pool: poolOf(runner) })),
  );
  if (typeof addresses === 'string') return addresses;
  const peers = job
    .map(({ container }) => container)
    .filter(({ gang }) => gang)
    .sort((a, b) => Number(a.node_rank) - Number(b.node_rank))
    .map(({ uuid }) => ({ uuid, address: String(addresses.get(uuid)) }));
  for (const { container, runner } of job) {
    const { uuid, millicores, ram } = container;
    await book(tx, { container_uuid: uuid, runner: runner.name, millicores, ram });
    await updateContainer(tx, container, {
      state: 'Locked',
      runner: runner.name,
      locked_by_uuid: runnerTokenUuid(runner.uuid),
      auth_uuid: tx.newUuid('token'),
      lock_count: container.lock_count + 1,
      waiting_reason: null,
      ip_address: addresses.get(uuid) ?? null,
      peers,
    });
    if (uuid !== caller) await wakeContainer(tx, uuid);
    await tellRequests(tx, uuid, 'soon');
  }
  return undefined;
}

/** A line is one user's containers of one shape. No more of it can start than there is room for, so no more are read. */
function headsOfLines(db: Reader, length: number) {
  const place = sql<number>`row_number() over (partition by shape, runtime_user_uuid order by priority desc, created_at)`;
  const lines = db.sql
    .selectFrom('containers')
    .select(['uuid', place.as('place')])
    .where(IS_IN_LINE)
    .as('lines');
  return db.sql
    .selectFrom('containers')
    .select(['uuid', 'state', 'priority', 'created_at', 'millicores', 'ram', 'scratch', 'features', 'partitions'])
    .select(['shape', 'contents', 'overtaken', 'waiting_reason', 'lock_count', 'gang', 'node_rank', 'node_count'])
    .where('uuid', 'in', db.sql.selectFrom(lines).select('uuid').where('place', '<=', length))
    .execute();
}

/** The first in the container's line, if that is another and is known to be waiting. */
export async function isBehindItsLike(db: Reader, container: ContainerRow) {
  const first = await db.sql
    .selectFrom('containers')
    .select(['uuid', 'priority', 'created_at', 'waiting_reason'])
    .where(IS_IN_LINE)
    .where('shape', '=', container.shape)
    .where('runtime_user_uuid', '=', container.runtime_user_uuid)
    .orderBy('priority', 'desc')
    .orderBy('created_at')
    .limit(1)
    .executeTakeFirst();
  // The container's own priority is 0 once it is held or cancelled, so its age has to do.
  const isAhead = first && first.priority >= container.priority && first.created_at < container.created_at;
  return isAhead && first.waiting_reason !== null && container.overtaken === 0 ? first : undefined;
}

/** A container behind another of its line cannot start before it, so however long the queue, it costs no pass. */
export async function considerQueued(tx: Writer, container: ContainerRow, isHeld: boolean): Promise<void> {
  const first = await isBehindItsLike(tx, container);
  if (!first) return dispatch(tx, container.uuid);
  if (isHeld || container.waiting_reason === first.waiting_reason) return;
  await updateContainer(tx, container, { waiting_reason: first.waiting_reason });
  await tellRequests(tx, container.uuid, 'quietly');
}

export async function unlock(tx: Writer, container: ContainerRow): Promise<void> {
  await release(tx, container.uuid);
  await updateContainer(tx, container, {
    state: 'Queued',
    runner: null,
    locked_by_uuid: null,
    auth_uuid: null,
    waiting_reason: null,
    ip_address: null,
  });
  // Its peers have been told its address, so they all start afresh.
  if (container.gang) {
    await beginStop(tx, container, { kind: 'peer', message: 'it lost its place before it started' });
    await wakeContainer(tx, container.uuid);
  }
  await tellRequests(tx, container.uuid, 'soon');
}

async function book(tx: Writer, allocation: Tables['allocations']): Promise<void> {
  await tx.sql.insertInto('allocations').values(allocation).execute();
  await adjustBooked(tx, allocation, 1);
}

/** Gives a container's share back, if it has one. */
export async function release(tx: Writer, containerUuid: string): Promise<void> {
  const allocation = await tx.sql
    .deleteFrom('allocations')
    .where('container_uuid', '=', containerUuid)
    .returningAll()
    .executeTakeFirst();
  if (!allocation) return;
  await adjustBooked(tx, allocation, -1);
  await letGoOfAddress(tx, 'container_uuid', containerUuid);
}

/** The table's checks refuse a sum that passes what the runner has. */
async function adjustBooked(tx: Writer, allocation: Tables['allocations'], sign: 1 | -1): Promise<void> {
  await tx.sql
    .updateTable('runners')
    .set((eb) => ({
      booked_millicores: eb('booked_millicores', '+', sign * allocation.millicores),
      booked_ram: eb('booked_ram', '+', sign * allocation.ram),
    }))
    .where('name', '=', allocation.runner)
    .execute();
}
