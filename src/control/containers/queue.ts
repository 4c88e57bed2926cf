import type { Failure } from '../../model/requests/failure.js';
import { waitingFields } from '../../model/requests/waiting.js';
import { planFor } from '../../model/scheduling/forecast.js';
import { readLimits } from '../../model/scheduling/queue-groups.js';
import { type Account, keyOf } from '../../model/scheduling/queued.js';
import type { Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { knownRunners } from '../runners/records.js';
import { clusterStateOf } from '../scheduling/cluster-state.js';
import { headsOf, queueGroups } from '../scheduling/queue-heads.js';
import { notePromotion } from '../sharing/accounts.js';
import { sharingOf } from '../sharing/policy.js';
import { placeOnHold } from '../workspaces/holds.js';
import { lock } from './locks.js';
import { stopJob } from './nodes.js';
import { joinGroup } from './queue-group.js';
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

/** Runs a scheduling pass for a queued container, unless it waits behind its like. So a long queue costs no passes. */
export async function considerQueued(tx: Writer, container: ContainerRow, isHeld: boolean): Promise<void> {
  if (!(await joinGroup(tx, container, isHeld))) await dispatch(tx, container.uuid);
}
