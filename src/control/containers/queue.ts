import type { Failure } from '../../model/requests/failure.js';
import { waitingFields } from '../../model/requests/waiting.js';
import { planFor } from '../../model/scheduling/forecast.js';
import { readLimits } from '../../model/scheduling/queue-groups.js';
import { type Account, keyOf } from '../../model/scheduling/queued.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { knownRunners } from '../runners/records.js';
import { allocatedContainers, clusterStateOf } from '../scheduling/cluster-state.js';
import { headsOf, IS_SCHEDULABLE, queueGroups } from '../scheduling/queue-heads.js';
import { notePromotion } from '../sharing/accounts.js';
import { sharingOf } from '../sharing/policy.js';
import { placeOnHold } from '../workspaces/holds.js';
import { lock } from './locks.js';
import { stopJob } from './nodes.js';
import { loadContainer, tellRequests, updateContainer } from './rows.js';

const PREEMPTED: Failure = { kind: 'preempted', message: 'it made way for a job with a higher priority' };
const MADE_WAY: Failure = { kind: 'preempted', message: 'it made way for the job in whose gap it had started' };

/**
 * One scheduling pass: locks the containers that can start now, and gives the rest a waiting reason. `caller` is the
 * container whose workflow asked for the pass, and so needs no signal.
 */
export async function dispatch(tx: Writer, caller?: string): Promise<void> {
  const groups = await queueGroups(tx);
  if (groups.length === 0) return;
  const least = groups.reduce((smallest, { millicores }) => Math.min(smallest, millicores), Number.MAX_VALUE);
  const known = await knownRunners(tx);
  const { room, perGroup, inAll } = readLimits(known, least);
  const heads = await headsOf(tx, groups, perGroup, inAll);
  const sharing = await sharingOf(tx);
  const state = await clusterStateOf(tx, heads, known, sharing, {
    withContents: known.length > 1 && room > 0,
    // Among containers that are all alike, none can pass another.
    withEnds: room > 0 && heads.some(({ shape }) => shape !== heads[0]?.shape),
  });
  const { queue, accounts } = state;
  for (const container of queue.filter(({ workspace_uuid, gpu }) => workspace_uuid && gpu)) {
    const placement = await placeOnHold(tx, container, known, accounts.get(container.runtime_user_uuid) as Account);
    if (placement && !(await lock(tx, [placement], caller))) return dispatch(tx, caller);
  }
  const { placements, waiting, preemptions } = planFor(state);

  for (const { uuid, passed } of preemptions) {
    await stopJob(
      tx,
      await loadContainer(tx, uuid),
      passed ? MADE_WAY : PREEMPTED,
      Math.ceil(sharing.preemption_grace * 1000),
    );
  }

  for (const key of new Set(placements.map(({ container }) => keyOf([container])))) {
    const job = placements.filter(({ container }) => keyOf([container]) === key);
    const reason = await lock(tx, job, caller);
    if (reason) waiting.push(...job.map(({ container }) => ({ container, ...reason, overtaken: container.overtaken })));
    else if (job[0]?.promoted) await notePromotion(tx, job[0].container.user);
  }
  for (const { container, overtaken, ...why } of waiting) {
    if (why.reason === container.waiting_reason && overtaken === container.overtaken) continue;
    await updateContainer(tx, container, { ...waitingFields(why), overtaken });
    // Signal a workflow only for its first waiting reason. A long queue's reasons change together, which is not worth a
    // workflow task each.
    await tellRequests(tx, container.uuid, container.waiting_reason === null ? 'soon' : 'quietly');
  }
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
  const mayPreempt = async () =>
    (await allocatedContainers(tx, 'preemptible')).some(
      ({ priority, passed, kill_at }) => !kill_at && (priority < container.priority || passed),
    );
  if (!first || (await mayPreempt())) return dispatch(tx, container.uuid);
  if (isHeld || container.waiting_reason === first.waiting_reason) return;
  await updateContainer(tx, container, { waiting_kind: first.waiting_kind, waiting_reason: first.waiting_reason });
  await tellRequests(tx, container.uuid, 'quietly');
}
