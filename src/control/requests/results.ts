import type { Failure } from '../../model/requests/failure.js';
import { peerFailure } from '../../model/requests/nodes.js';
import type { Outcome } from '../../model/requests/states.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import { addSeconds } from '../../model/time.js';
import type { Writer } from '../../store/database.js';
import { hasContent } from '../../store/manifests.js';
import type { RequestRow } from '../../store/tables.js';
import { addCollection } from '../collections/collections.js';
import { refreshDemand } from '../containers/demand.js';
import { loadContainer } from '../containers/rows.js';
import { letGoOfAddress } from '../network/addresses.js';
import { getUser } from '../users/users.js';
import { wakeWorkspace } from '../workspaces/holds.js';
import { wakeDependants } from './dependencies.js';
import { nodesOf } from './nodes.js';
import { updateRequest, wakeRequest } from './rows.js';
import { forgetSecrets } from './secrets.js';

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
    state: 'Final',
    outcome,
    failure,
    priority: withdrawn ? 0 : row.priority,
    attached: false,
    blocked: false,
    paused: false,
    retry_at: null,
    ...NOT_WAITING,
    output_uuid: container?.output ? await keep(tx, row, 'output', container.output) : null,
    log_uuid: container?.log ? await keep(tx, row, 'log', container.log) : null,
  });
  const { username: user } = await getUser(tx, row.owner_uuid);
  tx.record({
    type: 'request.ended',
    user,
    request: row.uuid,
    container: row.container_uuid,
    outcome,
    message: failure?.message,
  });
  if (row.secrets_digest) await forgetSecrets(tx, row.uuid);
  if (row.reservation_uuid) await letGoOfAddress(tx, 'request_uuid', row.uuid);
  await wakeDependants(tx, row.uuid);
  if (row.workspace_uuid) await wakeWorkspace(tx, row.workspace_uuid);
  if (row.attached && container && failure) await refreshDemand(tx, container.uuid, failure);
  return final;
}

/** Gives the log to cancelled requests, which became Final before their container had stopped. */
export async function giveLateLog(tx: Writer, containerUuid: string, log: string): Promise<void> {
  const requests = await tx.sql
    .selectFrom('container_requests')
    .selectAll()
    .where('container_uuid', '=', containerUuid)
    .where('state', '=', 'Final')
    .where('log_uuid', 'is', null)
    .execute();
  for (const row of requests) await updateRequest(tx, row, { log_uuid: await keep(tx, row, 'log', log) });
}

/** Cancels the requests that a container submitted, when that container ends. */
export async function cancelChildren(tx: Writer, parentUuid: string): Promise<void> {
  const children = await tx.sql
    .selectFrom('container_requests')
    .selectAll()
    .where('requesting_container_uuid', '=', parentUuid)
    .where('state', '!=', 'Final')
    .execute();
  const failure: Failure = { kind: 'cancelled', message: `the container that requested it, ${parentUuid}, has ended` };
  for (const child of children) await wakeRequest(tx, await finalizeOne(tx, child, 'cancelled', failure));
}

async function keep(tx: Writer, request: RequestRow, type: 'output' | 'log', hash: string): Promise<string | null> {
  const name = `Container ${type} for request ${request.uuid}`;
  const properties = { type, container_request: request.uuid };
  const expiry = request.output_ttl > 0 ? addSeconds(tx.now(), request.output_ttl) : null;
  const fields =
    type === 'log'
      ? { name, properties }
      : {
          name: request.output_name || name,
          properties: {
            ...properties,
            ...(request.requesting_container_uuid && { type: 'intermediate' }),
            ...request.output_properties,
          },
          trash_at: expiry,
          delete_at: expiry,
        };
  // An earlier attempt's output may have been garbage-collected by now.
  if (!(await hasContent(tx, hash))) return null;
  return (await addCollection(tx, { uuid: request.owner_uuid }, hash, fields)).uuid;
}
