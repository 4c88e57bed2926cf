import { isUuid, newUuid } from '../../model/ids.js';
import { invalid } from '../../model/refusal.js';
import type { Checkpoint } from '../../model/requests/checkpoints.js';
import { type NewRequest, REQUEST_DEFAULTS } from '../../model/requests/request.js';
import { DEFAULT_PRIORITY } from '../../model/requests/states.js';
import { NOT_WAITING } from '../../model/requests/waiting.js';
import type { Reader, Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { redeemable } from '../network/reservations.js';
import { checkNotify } from '../notifications/subscriptions.js';
import { effectiveLimitsOf } from '../sharing/policy.js';
import { type Actor, ownerFor, requireActive, signature } from '../users/users.js';
import { checkRequest } from './check.js';
import { withDependencyUuids } from './dependencies.js';
import { withUsualFolders } from './host-folders.js';
import { checkNumbers } from './numbers.js';
import type { Prepared } from './prepare.js';
import { heldSince } from './rows.js';
import { digestOfSecrets } from './secrets.js';
import { type CheckedRequest, storeRequests } from './store-requests.js';

export interface Admission extends Prepared {
  /** A second admission with the same owner and key returns the first one's request. */
  idempotencyKey?: string | undefined;
  /** The workflow that already runs for a request that was given inline. */
  workflowId?: string;
  /** The workspace that this request runs. */
  workspace?: string;
  /** The checkpoint, of the same owner, that it begins from. */
  resumeFrom?: Checkpoint | null;
  /** Find a container even if the request is a draft. */
  satisfy?: boolean;
  /** The request's batch, with the uuids of its named requests by name, and its requests so far by uuid. */
  batch?: { uuid: string; siblings: ReadonlyMap<string, string>; unstored: ReadonlyMap<string, RequestRow> };
  /** The request's batch has a subscription. */
  batchNotifies?: boolean;
  /** The request's rank and the number of nodes, if the batch is a multi-node job. */
  node?: { rank: number; count: number } | undefined;
}

/** Checks a new request, unless that was done before the transaction, stores it and starts its workflow. */
export async function admitRequest(
  tx: Writer,
  actor: Actor,
  input: NewRequest,
  how: Admission,
  checked?: CheckedRequest,
): Promise<RequestRow> {
  const owner = await ownerFor(tx, actor, input.owner_uuid);
  const repeated = how.idempotencyKey && (await findByKey(tx, owner, how.idempotencyKey));
  if (repeated) return repeated;
  const [row] = await storeRequests(tx, [checked ?? (await checkNewRequest(tx, actor, input, how))], (refusal) => {
    throw refusal;
  });
  return row as RequestRow;
}

/** Checks a new request and builds its record. It writes nothing, so it needs no transaction. */
export async function checkNewRequest(
  db: Reader,
  actor: Actor,
  input: NewRequest,
  how: Admission,
): Promise<CheckedRequest> {
  const owner = await ownerFor(db, actor, input.owner_uuid);
  await requireActive(db, owner);
  if (input.state === 'Final') throw invalid('state: a new request is Uncommitted or Committed');

  const {
    secret_mounts,
    container_uuid: chosen,
    output_storage_classes: _,
    ip_reservation_token: token,
    notify,
    outlives_parent,
    job_number = null,
    array_index = null,
    array_limit = null,
    wait_for = [],
    ...fields
  } = { ...REQUEST_DEFAULTS, ...input };
  const reservation = token ? await redeemable(db, owner, token) : undefined;
  if (reservation || how.node) Object.assign(fields, onOverlay(fields, reservation?.runner));
  fields.runtime_constraints = await withUsualFolders(
    db,
    owner.uuid,
    fields.runtime_constraints,
    Boolean(how.workspace),
  );
  const uuid = (await unusedUuid(db, how.workflowId)) ?? newUuid(db.clusterId, 'request');
  const priority = await priorityAt(db, owner, fields);
  const now = db.now();
  const request: RequestRow = {
    ...fields,
    ...signature(actor),
    ...(await withDependencyUuids(db, owner, fields, how.batch?.siblings)),
    uuid,
    created_at: now,
    modified_at: now,
    priority,
    owner_uuid: owner.uuid,
    requesting_container_uuid: (outlives_parent ? null : actor.container_uuid) ?? fields.requesting_container_uuid,
    ...{ job_number, array_number: null, array_index, array_limit, wait_for },
    workflow_id: how.workflowId ?? uuid,
    idempotency_key: how.idempotencyKey ?? null,
    batch_uuid: how.batch?.uuid ?? null,
    held_since: heldSince({ state: fields.state, priority, held_since: null }, now),
    secrets_digest: digestOfSecrets(db, secret_mounts),
    resolved_image: how.image ?? null,
    resolved_git: how.git ?? null,
    previewing: Boolean(how.satisfy || chosen),
    workspace_uuid: how.workspace ?? null,
    resume_from: how.resumeFrom ?? null,
    output_partial: false,
    notifies: Boolean(notify || how.batchNotifies),
    node_rank: how.node?.rank ?? null,
    node_count: how.node?.count ?? null,
    reservation_uuid: reservation?.uuid ?? null,
    reserved_address: reservation?.address ?? null,
    blocked: false,
    paused: false,
    ...NOT_WAITING,
    container_uuid: null,
    attached: false,
    container_count: 0,
    retry_at: null,
    outcome: null,
    failure: null,
    output_uuid: null,
    log_uuid: null,
  };
  request.array_number = await checkNumbers(db, request);
  await checkRequest(db, owner, request, Object.keys(secret_mounts), how.batch?.unstored);
  return {
    row: request,
    owner,
    secrets: secret_mounts,
    reservationToken: token ?? null,
    chosenContainer: chosen,
    hasWorkflow: Boolean(how.workflowId),
    subscription: notify && (await checkNotify(db, actor, notify)),
  };
}

/**
 * The constraints that a reserved address or a multi-node job implies. Drafts are refused, since an edit could remove
 * the constraints.
 */
function onOverlay(
  fields: Pick<RequestRow, 'state' | 'runtime_constraints' | 'scheduling_parameters'>,
  runner: string | undefined,
) {
  const { state, runtime_constraints: constraints, scheduling_parameters: scheduling } = fields;
  if (state !== 'Committed')
    throw invalid('state: a request with a reserved address, or a node of a job, cannot be a draft');
  if (constraints.overlay === false)
    throw invalid(
      'runtime_constraints.overlay: cannot be false for a request with a reserved address, or a node of a job',
    );
  if (runner && (scheduling.runner ?? runner) !== runner)
    throw invalid(`scheduling_parameters.runner: the reserved address is on ${runner}`);
  return {
    runtime_constraints: { ...constraints, overlay: true },
    scheduling_parameters: runner ? { ...scheduling, runner } : scheduling,
  };
}

export async function priorityAt(
  db: Reader,
  owner: Actor,
  { state, priority }: Pick<RequestRow, 'state' | 'priority'>,
): Promise<number | null> {
  if (state !== 'Committed' || priority !== null) return priority;
  return Math.min(DEFAULT_PRIORITY, (await effectiveLimitsOf(db, owner.uuid)).limits.max_priority);
}

export function findByKey(db: Reader, owner: Actor, key: string): Promise<RequestRow | undefined> {
  return db.sql
    .selectFrom('container_requests')
    .selectAll()
    .where('owner_uuid', '=', owner.uuid)
    .where('idempotency_key', '=', key)
    .executeTakeFirst();
}

/** A caller that gives its workflow an unused request uuid as id gets that uuid. */
async function unusedUuid(db: Reader, workflowId: string | undefined): Promise<string | undefined> {
  if (!workflowId || !isUuid(workflowId, 'request')) return undefined;
  const taken = await db.sql
    .selectFrom('container_requests')
    .select('uuid')
    .where('uuid', '=', workflowId)
    .executeTakeFirst();
  return taken ? undefined : workflowId;
}
