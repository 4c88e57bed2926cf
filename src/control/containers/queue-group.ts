import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { allocatedContainers } from '../scheduling/cluster-state.js';
import { IS_SCHEDULABLE } from '../scheduling/queue-heads.js';
import { tellRequests, updateContainer } from './rows.js';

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
 * True if another container waits ahead of this one in its shape group, so that it needs no scheduling pass. It then
 * gets the same waiting reason, unless it is held.
 */
export async function joinGroup(tx: Writer, container: ContainerRow, isHeld = false): Promise<boolean> {
  const first = await waitingAheadInGroup(tx, container);
  if (!first || (await mayPreempt(tx, container))) return false;
  if (isHeld || container.waiting_reason === first.waiting_reason) return true;
  await updateContainer(tx, container, { waiting_kind: first.waiting_kind, waiting_reason: first.waiting_reason });
  await tellRequests(tx, container.uuid, 'quietly');
  return true;
}

/** Even behind others, a container may justify preempting one more job of lower priority. */
async function mayPreempt(db: Reader, container: ContainerRow): Promise<boolean> {
  return (await allocatedContainers(db, 'preemptible')).some(
    ({ priority, passed, kill_at }) => !kill_at && (priority < container.priority || passed),
  );
}
