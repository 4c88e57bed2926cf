import type { Failure } from '../../model/failure.js';
import type { Outcome } from '../../model/states.js';
import { addCollection } from '../collections.js';
import { refreshDemand } from '../containers/demand.js';
import { loadContainer } from '../containers/rows.js';
import type { Writer } from '../database.js';
import type { RequestRow } from '../tables.js';
import { updateRequest } from './rows.js';

/** Makes the request Final, gives its owner what its container left, and lets go of a container that still runs. */
export async function finalize(tx: Writer, row: RequestRow, outcome: Outcome, failure: Failure | null) {
  const container = row.container_uuid ? await loadContainer(tx, row.container_uuid) : undefined;
  const withdrawn = outcome === 'cancelled' || outcome === 'expired';
  const final = await updateRequest(tx, row, {
    state: 'Final',
    outcome,
    failure,
    priority: withdrawn ? 0 : row.priority,
    attached: false,
    paused: false,
    retry_at: null,
    waiting_reason: null,
    output_uuid: container?.output ? await keep(tx, row, 'output', container.output) : null,
    log_uuid: container?.log ? await keep(tx, row, 'log', container.log) : null,
  });
  if (row.attached && container && failure) await refreshDemand(tx, container.uuid, failure);
  return final;
}

/** A cancelled request is Final before its container has stopped, and gets the log when there is one. */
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

async function keep(tx: Writer, request: RequestRow, type: 'output' | 'log', hash: string): Promise<string> {
  const { uuid } = await addCollection(tx, request.owner_uuid, hash, {
    name: `Container ${type} for request ${request.uuid}`,
    properties: { type, container_request: request.uuid },
  });
  return uuid;
}
