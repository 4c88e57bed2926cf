import { demandOn } from '../../model/requests/demand.js';
import type { Failure, FailureKind } from '../../model/requests/failure.js';
import { hasEnded, isOnRunner } from '../../model/requests/states.js';
import { later } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { accountFor } from '../sharing/accounts.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { attachedRequests, loadContainer, updateContainer, wakeContainer } from './rows.js';

const NO_GRACE: FailureKind[] = ['killed', 'capacity'];

const UNWANTED: Failure = { kind: 'cancelled', message: 'no request wants it any more' };

/**
 * Updates a container's priority, pause and paying user after one of its requests was added, removed or changed.
 * `lastToLeave` is the reason for stopping the container if no request is left.
 */
export async function refreshDemand(tx: Writer, uuid: string, lastToLeave = UNWANTED): Promise<void> {
  let container = await loadContainer(tx, uuid);
  if (hasEnded(container.state)) return;
  const requests = await attachedRequests(tx, uuid);
  const { priority, pause, stop } = demandOn(container.state, requests, lastToLeave);
  const payer = requests.find((request) => request.state === 'Committed' && request.priority)?.owner_uuid;
  if (payer && payer !== container.runtime_user_uuid) {
    container = await updateContainer(tx, container, { runtime_user_uuid: payer });
  }
  const differs = priority !== container.priority || pause !== container.pause_wanted;
  if (differs) container = await updateContainer(tx, container, { priority, pause_wanted: pause });
  if (isOnRunner(container.state)) await accountFor(tx, uuid);
  if (stop) await beginStop(tx, container, stop);
  if (differs || stop) await wakeContainer(tx, uuid);
}

/**
 * Marks the container for stopping and removes it from the reuse index. The first reason is kept: a later kill only
 * ends the grace time.
 */
export async function beginStop(
  tx: Writer,
  container: ContainerRow,
  reason: Failure,
  usualGraceMs = tx.policy.stopGraceMs,
): Promise<ContainerRow> {
  const now = tx.now();
  const graceMs = await graceOf(tx, container, usualGraceMs);
  return updateContainer(tx, container, {
    killed: container.killed || reason.kind === 'killed',
    reusable: false,
    stop: container.stop ?? reason,
    kill_at: NO_GRACE.includes(reason.kind) ? now : (container.kill_at ?? later(now, graceMs)),
  });
}

/** The job's own `stop_timeout` counts, within the policy's cap as it is now. */
async function graceOf(db: Reader, container: ContainerRow, usualMs: number): Promise<number> {
  const asked = container.scheduling_parameters.stop_timeout;
  if (asked === undefined) return usualMs;
  const { max_stop_timeout } = (await effectiveLimitsOf(db, container.runtime_user_uuid)).limits;
  return Math.ceil(Math.min(asked, max_stop_timeout ?? asked) * 1000);
}
