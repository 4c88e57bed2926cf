import type { Failure } from '../../model/requests/failure.js';
import { peerFailure } from '../../model/requests/nodes.js';
import type { Outcome } from '../../model/requests/states.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import type { Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { expireSeries } from '../checkpoints/series.js';
import { refreshDemand } from '../containers/demand.js';
import { loadContainer } from '../containers/rows.js';
import { letGoOfAddress } from '../network/addresses.js';
import { notifyOfEnd } from '../notifications/subscriptions.js';
import { usernameOf } from '../users/users.js';
import { wakeWorkspace } from '../workspaces/holds.js';
import { wakeDependants } from './dependencies.js';
import { nodesOf } from './nodes.js';
import { afterNumberedEnd } from './number-waits.js';
import { keepLog, outputOfRequest } from './outputs.js';
import { pauseWaiting } from './pause-waiting.js';
import { loadRequest, updateRequest, wakeRequest } from './rows.js';
import { forgetSecrets } from './secrets.js';

export const FINAL_FIELDS = {
  state: 'Final',
  attached: false,
  blocked: false,
  paused: false,
  retry_at: null,
  ...NOT_WAITING,
} as const;

/** Ends a request early, along with the other nodes of its multi-node job, if it has any. */
export async function finalize(tx: Writer, row: RequestRow, outcome: Outcome, failure: Failure): Promise<RequestRow> {
  const final = await finalizeOne(tx, row, outcome, failure);
  for (const node of row.node_rank === null ? [] : await nodesOf(tx, row)) {
    const cause = outcome === 'cancelled' ? failure : peerFailure(Number(row.node_rank), failure);
    if (node.state !== 'Final') await wakeRequest(tx, await finalizeOne(tx, node, outcome, cause));
  }
  return final;
}

/**
 * Makes the request Final, saves its container's output and log as the owner's collections, and detaches from a
 * container that still runs.
 */
export async function finalizeOne(tx: Writer, row: RequestRow, outcome: Outcome, failure: Failure | null) {
  const container = row.container_uuid ? await loadContainer(tx, row.container_uuid) : undefined;
  const withdrawn = outcome === 'cancelled' || outcome === 'expired';
  const final = await updateRequest(tx, row, {
    ...FINAL_FIELDS,
    outcome,
    failure,
    priority: withdrawn ? 0 : row.priority,
    ...(await outputOfRequest(tx, row, container)),
    log_uuid: container?.log ? await keepLog(tx, row, container.log) : null,
  });
  const user = await usernameOf(tx, row.owner_uuid);
  tx.record({
    type: 'request.ended',
    user,
    request: row.uuid,
    container: row.container_uuid,
    outcome,
    message: failure?.message,
  });
  await notifyOfEnd(tx, final);
  if (container && outcome === 'succeeded') await expireSeries(tx, container);
  if (row.secrets_digest) await forgetSecrets(tx, row.uuid);
  if (row.reservation_uuid) await letGoOfAddress(tx, 'request_uuid', row.uuid);
  await wakeDependants(tx, row.uuid);
  await afterNumberedEnd(tx, final);
  if (row.workspace_uuid) await wakeWorkspace(tx, row.workspace_uuid);
  if (row.attached && container && failure) await refreshDemand(tx, container.uuid, failure);
  return final;
}

/** A container may have submitted thousands of requests. Its end cancels this many, and their workflows the rest. */
const MAX_CANCELLED_AT_ONCE = 50;

export const parentEnded = (parentUuid: string): Failure => ({
  kind: 'cancelled',
  message: `the container that requested it, ${parentUuid}, has ended`,
});

/** Cancels the requests that a container submitted, when that container ends. */
export async function cancelChildren(tx: Writer, parentUuid: string): Promise<void> {
  const children = await tx.sql
    .selectFrom('container_requests')
    .select(['uuid', 'workflow_id'])
    .where('requesting_container_uuid', '=', parentUuid)
    .where('state', '!=', 'Final')
    .orderBy('created_at')
    .execute();
  if (children.length > MAX_CANCELLED_AT_ONCE) await pauseWaiting(tx, 'requesting_container_uuid', parentUuid);
  for (const { uuid } of children.slice(0, MAX_CANCELLED_AT_ONCE))
    await finalizeOne(tx, await loadRequest(tx, uuid), 'cancelled', parentEnded(parentUuid));
  for (const child of children) await wakeRequest(tx, child);
}
