import { invalid } from '../../model/refusal.js';
import type { Command } from '../../model/replay-contract.js';
import type { Failure } from '../../model/requests/failure.js';
import type { Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { refreshDemand } from '../containers/demand.js';
import { notifyOfEnd } from '../notifications/subscriptions.js';
import { checkPriority } from '../sharing/admission.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { type Actor, signature, usernameOf } from '../users/users.js';
import { FINAL_FIELDS, finalize } from './results.js';
import { updateRequest } from './rows.js';

const CANCELLED: Failure = { kind: 'cancelled', message: 'it was cancelled' };
const KILLED: Failure = { kind: 'killed', message: 'it was killed' };

/** Applies a command, from the API or from a signal. On a Final request only a kill has any effect. */
export async function steerRequest(tx: Writer, row: RequestRow, command: Command): Promise<RequestRow> {
  if (row.state === 'Final') {
    // A kill after a cancel cuts the grace time short.
    if (command.name === 'kill' && row.container_uuid) await refreshDemand(tx, row.container_uuid, KILLED);
    return row;
  }
  if (command.name === 'cancel' || command.name === 'kill') {
    return finalize(tx, row, 'cancelled', command.name === 'kill' ? KILLED : CANCELLED);
  }
  // A signal cannot be refused, so its priority is clamped to the user's limit.
  const changes =
    command.name === 'setPriority'
      ? { priority: Math.min(command.priority, (await effectiveLimitsOf(tx, row.owner_uuid)).limits.max_priority) }
      : { paused: command.name === 'pause' };
  const steered = await updateRequest(tx, row, changes);
  if (steered.attached && steered.container_uuid) await refreshDemand(tx, steered.container_uuid);
  return steered;
}

/** Applies a command at once, even while Temporal is down. The workflow is told through the signal of the same name. */
export async function steerFromApi(tx: Writer, actor: Actor, row: RequestRow, command: Command): Promise<RequestRow> {
  if (command.name === 'setPriority')
    checkPriority(command.priority, (await effectiveLimitsOf(tx, row.owner_uuid)).limits);
  if (row.state !== 'Final') await tx.send({ type: 'command', workflowId: row.workflow_id, uuid: row.uuid, command });
  else if (command.name !== 'cancel' && command.name !== 'kill') {
    throw invalid(`cannot ${command.name} ${row.uuid}: it has already ended (${row.outcome})`);
  }
  return steerRequest(tx, row.state === 'Final' ? row : await updateRequest(tx, row, signature(actor)), command);
}

/**
 * Cancels or kills, in one statement, those of the requests that hold nothing and that nothing waits for. Most of a large
 * sweep is like that. Returns their uuids.
 */
export async function endUnassigned(tx: Writer, actor: Actor, uuids: string[], command: Command): Promise<string[]> {
  const failure = command.name === 'kill' ? KILLED : CANCELLED;
  const [outcome, modified_at] = ['cancelled', tx.now()] as const;
  const holdings = [
    'container_uuid',
    'secrets_digest',
    'reservation_uuid',
    'workspace_uuid',
    'node_rank',
    'job_number',
  ] as const;
  const dependants = tx.sql.selectFrom('dependencies').select('request_uuid');
  const ended = await tx.sql
    .updateTable('container_requests')
    .set({ ...FINAL_FIELDS, ...signature(actor), outcome, failure, priority: 0, held_since: null, modified_at })
    .where('uuid', 'in', uuids)
    .where('state', '!=', 'Final')
    .where((eb) => eb.and(holdings.map((column) => eb(column, 'is', null))))
    .where((eb) => eb.not(eb.exists(dependants.where('needed_uuid', '=', eb.ref('container_requests.uuid')))))
    .returning(['uuid', 'workflow_id', 'owner_uuid', 'batch_uuid', 'state', 'notifies'])
    .execute();
  for (const { uuid, workflow_id, owner_uuid } of ended) {
    const user = await usernameOf(tx, owner_uuid);
    tx.announce(uuid);
    tx.record({ type: 'request.ended', user, request: uuid, container: null, outcome, message: failure.message });
    await tx.send({ type: 'command', workflowId: workflow_id, uuid, command });
  }
  for (const request of ended) await notifyOfEnd(tx, request);
  return ended.map(({ uuid }) => uuid);
}
