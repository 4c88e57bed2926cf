import { type SqlBool, sql } from 'kysely';
import type { Failure } from '../../model/requests/failure.js';
import { waitingFields } from '../../model/requests/waiting.js';
import type { Evictable } from '../../model/scheduling/preemption.js';
import { type Account, schedule } from '../../model/scheduling/scheduler.js';
import { askUnder } from '../../model/sharing/limits.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { holdersOf } from '../runners/contents.js';
import { knownRunners } from '../runners/records.js';
import { accountsOf } from '../sharing/accounts.js';
import { sharingOf } from '../sharing/policy.js';
import { placeOnHold } from '../workspaces/holds.js';
import { lock } from './locks.js';
import { stopJob } from './nodes.js';
import { loadContainer, tellRequests, updateContainer } from './rows.js';

/**
 * This condition must match the partial index `containers_in_line` word for word, or the database will not use the
 * index.
 */
const IS_SCHEDULABLE = sql<SqlBool>`state = 'Queued' and priority > 0 and pause_wanted = 0 and stop is null`;

const PREEMPTED: Failure = { kind: 'preempted', message: 'it made way for a job with a higher priority' };

/**
 * A scheduling pass reads at least this many containers of each shape group, which keeps their waiting reasons current.
 */
const MIN_READ_PER_GROUP = 20;

/**
 * One scheduling pass: locks the containers that can start now, and gives the rest a waiting reason. `caller` is the
 * container whose workflow asked for the pass, and so needs no signal.
 */
export async function dispatch(tx: Writer, caller?: string): Promise<void> {
  const { least } = await tx.sql
    .selectFrom('containers')
    .select((eb) => eb.fn.min<number | null>('millicores').as('least'))
    .where(IS_SCHEDULABLE)
    .executeTakeFirstOrThrow();
  if (least === null) return;
  const known = await knownRunners(tx);
  const room = known.reduce(
    (total, { closed, capacity, booked }) =>
      total + (closed ? 0 : Math.floor(Math.max(capacity.millicores - booked.millicores, 0) / least)),
    0,
  );
  const queue = await headsOfShapeGroups(tx, Math.max(room + 1, MIN_READ_PER_GROUP));
  const held =
    known.length > 1 && room > 0 ? await holdersOf(tx, [...new Set(queue.flatMap(({ contents }) => contents))]) : [];
  const runners = known.map((runner) => ({
    ...runner,
    holds: new Set(held.filter((row) => row.runner === runner.name).map((row) => row.content_id)),
  }));
  const sharing = await sharingOf(tx);
  const accounts = await accountsOf(tx, [...new Set(queue.map((container) => container.runtime_user_uuid))], sharing);
  for (const container of queue.filter(({ workspace_uuid, gpu }) => workspace_uuid && gpu)) {
    const placement = await placeOnHold(tx, container, known, accounts.get(container.runtime_user_uuid) as Account);
    if (placement && !(await lock(tx, [placement], caller))) return dispatch(tx, caller);
  }
  const asked = queue.map((container) => {
    const user = container.runtime_user_uuid;
    return { ...container, user, gpu: askUnder((accounts.get(user) as Account).limits, container.gpu) };
  });
  const { placements, waiting, preemptions } = schedule(asked, runners, accounts, await evictable(tx));

  for (const { uuid } of preemptions) {
    await stopJob(tx, await loadContainer(tx, uuid), PREEMPTED, Math.ceil(sharing.preemption_grace * 1000));
  }

  for (const key of new Set(placements.map(({ container }) => container.gang ?? container.uuid))) {
    const job = placements.filter(({ container }) => (container.gang ?? container.uuid) === key);
    const reason = await lock(tx, job, caller);
    if (reason) waiting.push(...job.map(({ container }) => ({ container, ...reason, overtaken: container.overtaken })));
  }
  for (const { container, overtaken, ...why } of waiting) {
    if (why.reason === container.waiting_reason && overtaken === container.overtaken) continue;
    await updateContainer(tx, container, { ...waitingFields(why), overtaken });
    // Signal a workflow only for its first waiting reason. A long queue's reasons change together, which is not worth a
    // workflow task each.
    await tellRequests(tx, container.uuid, container.waiting_reason === null ? 'soon' : 'quietly');
  }
}

async function evictable(db: Reader): Promise<Evictable[]> {
  const rows = await db.sql
    .selectFrom('allocations')
    .innerJoin('containers', 'uuid', 'container_uuid')
    .select([
      'uuid',
      'allocations.runner',
      'allocations.millicores',
      'allocations.ram',
      'priority',
      'created_at',
      'gpu_uuids',
      'stop',
    ])
    .where('preemptible', '=', true)
    .execute();
  return rows.map(({ stop, ...row }) => ({ ...row, stopping: stop !== null }));
}

/**
 * The first `length` containers of each shape group, which is one user's queued containers with equal needs. The rest
 * cannot start in this pass, so they are not read.
 */
function headsOfShapeGroups(db: Reader, length: number) {
  const place = sql<number>`row_number() over (partition by shape, runtime_user_uuid order by priority desc, created_at)`;
  const ranked = db.sql
    .selectFrom('containers')
    .select(['uuid', place.as('place')])
    .where(IS_SCHEDULABLE)
    .as('ranked');
  return db.sql
    .selectFrom('containers')
    .select(['uuid', 'state', 'priority', 'created_at', 'millicores', 'ram', 'scratch', 'features', 'partitions'])
    .select(['shape', 'contents', 'overtaken', 'waiting_reason', 'lock_count', 'gang', 'node_rank', 'node_count'])
    .select(['gpu', 'runtime_user_uuid', 'scheduling_parameters', 'workspace_uuid'])
    .where('uuid', 'in', db.sql.selectFrom(ranked).select('uuid').where('place', '<=', length))
    .execute();
}

/** The head of the container's shape group, if that is another container and already has a waiting reason. */
export async function waitingAheadInGroup(db: Reader, container: ContainerRow) {
  const first = await db.sql
    .selectFrom('containers')
    .select(['uuid', 'priority', 'created_at', 'waiting_kind', 'waiting_reason'])
    .where(IS_SCHEDULABLE)
    .where('shape', '=', container.shape)
    .where('runtime_user_uuid', '=', container.runtime_user_uuid)
    .orderBy('priority', 'desc')
    .orderBy('created_at')
    .limit(1)
    .executeTakeFirst();
  // A held or cancelled container has priority 0, so only its creation time shows where it stood in the group.
  const isAhead = first && first.priority >= container.priority && first.created_at < container.created_at;
  return isAhead && first.waiting_reason !== null && container.overtaken === 0 ? first : undefined;
}

/**
 * Runs a scheduling pass for a queued container, unless another waits ahead of it in its shape group. In that case it
 * only copies the waiting reason, so a long queue costs no passes.
 */
export async function considerQueued(tx: Writer, container: ContainerRow, isHeld: boolean): Promise<void> {
  const first = await waitingAheadInGroup(tx, container);
  // Even behind others, this container may justify preempting one more job of lower priority.
  if (!first || (await evictable(tx)).some(({ priority, stopping }) => !stopping && priority < container.priority))
    return dispatch(tx, container.uuid);
  if (isHeld || container.waiting_reason === first.waiting_reason) return;
  await updateContainer(tx, container, { waiting_kind: first.waiting_kind, waiting_reason: first.waiting_reason });
  await tellRequests(tx, container.uuid, 'quietly');
}
