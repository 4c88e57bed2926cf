import { verdictsOnNodes } from '../../model/requests/nodes.js';
import { hasEnded } from '../../model/requests/states.js';
import { backoffMs, type Verdict, verdictOn } from '../../model/requests/verdict.js';
import { waitingFields, waitingFor } from '../../model/requests/waiting.js';
import { later } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { madeProgress } from '../checkpoints/series.js';
import { loadContainer } from '../containers/rows.js';
import { notifyOfStart } from '../notifications/subscriptions.js';
import { withdraw } from './assign.js';
import { upstreamOf } from './dependencies.js';
import { nodesOf } from './nodes.js';
import { numberWaitOf } from './number-waits.js';
import { keepOutput } from './outputs.js';
import { finalize, finalizeOne, parentEnded } from './results.js';
import { loadRequest, updateRequest, wakeRequest } from './rows.js';

/** Updates a request after its container has ended or a deadline has passed: ends it, retries it, or unblocks it. */
export async function reconcileRequest(tx: Writer, row: RequestRow): Promise<RequestRow> {
  if (row.state === 'Final') return row;
  const { requesting_container_uuid: parent } = row;
  if (parent && hasEnded((await loadContainer(tx, parent)).state))
    return finalize(tx, row, 'cancelled', parentEnded(parent));
  const request = row.state === 'Committed' ? await judgeContainer(tx, row) : await judgePreview(tx, row);
  if (request.state === 'Final') return request;
  const expiry = expiryOf(tx, request);
  if (expiry && expiry.at <= tx.now())
    return finalize(tx, request, 'expired', { kind: 'expired', message: expiry.message });
  return wantsContainer(request) ? judgeStart(tx, request) : request;
}

/** A draft's container may fail, or be stopped by others, before the commit. Then the draft gets another. */
async function judgePreview(tx: Writer, row: RequestRow): Promise<RequestRow> {
  if (!row.container_uuid) return row;
  const { state, exit_code } = await loadContainer(tx, row.container_uuid);
  return hasEnded(state) && exit_code !== 0 ? withdraw(tx, row) : row;
}

/** Holds back a request that has to wait for others, or for its time, and ends one whose upstream has failed. */
async function judgeStart(tx: Writer, row: RequestRow): Promise<RequestRow> {
  const upstream = (await upstreamOf(tx, row)) ?? (await numberWaitOf(tx, row));
  if (upstream && 'failure' in upstream) return finalize(tx, row, 'failed', upstream.failure);
  const { not_before } = row;
  const waiting =
    upstream?.waiting ?? (not_before && tx.now() < not_before ? waitingFor('start_time', not_before) : null);
  const isCurrent = waiting ? waiting.reason === row.waiting_reason : !row.blocked;
  return isCurrent ? row : updateRequest(tx, row, { blocked: waiting !== null, ...waitingFields(waiting) });
}

async function judgeContainer(tx: Writer, row: RequestRow): Promise<RequestRow> {
  // During a back-off the decision to retry can still change, if container_count_max is lowered.
  if (!row.container_uuid || !(row.attached || row.retry_at)) return row;
  if (row.node_count !== null) return judgeNodes(tx, row);
  const container = await loadContainer(tx, row.container_uuid);
  // A request may join a container that is already running.
  if (container.state === 'Running') await notifyOfStart(tx, row);
  if (!hasEnded(container.state)) return row;
  return carryOut(tx, row, container, verdictOn(row, container, await mayRequeue(tx, row, [container])));
}

/**
 * Once every node has ended, the first request to be reconciled decides for all nodes, so that they agree on whether to
 * retry.
 */
async function judgeNodes(tx: Writer, row: RequestRow): Promise<RequestRow> {
  const nodes = await nodesOf(tx, row);
  if (!nodes.every(({ attached }) => attached)) return row;
  const containers = await Promise.all(nodes.map((node) => loadContainer(tx, String(node.container_uuid))));
  if (!containers.every(({ state }) => hasEnded(state))) return row;
  for (const [rank, verdict] of verdictsOnNodes(row, containers, await mayRequeue(tx, row, containers)).entries()) {
    const judged = await carryOut(tx, nodes[rank] as RequestRow, containers[rank] as ContainerRow, verdict);
    if (judged.uuid !== row.uuid) await wakeRequest(tx, judged);
  }
  return loadRequest(tx, row.uuid);
}

/** A job that makes no new checkpoint would reach its time limit again and again. */
async function mayRequeue(db: Reader, row: RequestRow, containers: ContainerRow[]): Promise<boolean> {
  return Boolean(row.scheduling_parameters.requeue) && madeProgress(db, containers);
}

async function carryOut(tx: Writer, row: RequestRow, container: ContainerRow, verdict: Verdict): Promise<RequestRow> {
  if (verdict.next === 'end') {
    const { outcome, failure } = verdict;
    const isStuck = failure?.kind === 'time_limit' && row.scheduling_parameters.requeue;
    const message = `${failure?.message}, and was not queued again because it made no new checkpoint`;
    return finalizeOne(tx, row, outcome, isStuck ? { ...failure, message } : failure);
  }
  if (!row.attached) return row;
  await keepOutput(tx, row, container);
  if (verdict.next === 'retry') {
    return updateRequest(tx, row, {
      attached: false,
      retry_at: later(tx.now(), backoffMs(row.container_count, tx.policy.retryBackoffMs)),
      ...waitingFields(waitingFor('retry', row.container_count, row.container_count_max, verdict.failure.message)),
    });
  }
  return withdraw(tx, row);
}

/** When an unfinished request expires, if it ever does. */
export function expiryOf(db: Reader, row: RequestRow): { at: string; message: string } | undefined {
  const holdEnd = row.held_since && later(row.held_since, db.policy.holdMs);
  if (row.expires_at && !(holdEnd && holdEnd < row.expires_at)) {
    return { at: row.expires_at, message: 'it reached its expires_at' };
  }
  return holdEnd ? { at: holdEnd, message: 'it stayed a draft or at priority 0 for too long' } : undefined;
}

function wantsContainer(row: RequestRow): boolean {
  if (row.attached || row.state === 'Final') return false;
  if (row.state === 'Uncommitted') return row.previewing;
  // A request at priority 0 gets a first container, as a preview, but no further one until its priority is raised.
  return row.priority !== 0 || !row.container_uuid;
}

/** Whether a request that has just been reconciled should be given a container now. */
export function needsContainer(db: Reader, row: RequestRow): boolean {
  return wantsContainer(row) && !row.blocked && !(row.retry_at && db.now() < row.retry_at);
}
