import { grant, shareOf } from '../../model/constraints.js';
import { isUuid } from '../../model/ids.js';
import { checkMounts } from '../../model/mounts.js';
import { invalid } from '../../model/refusal.js';
import { type NewRequest, REQUEST_DEFAULTS, type RequestFields } from '../../model/request.js';
import { whyNowhere } from '../../model/scheduler.js';
import { DEFAULT_PRIORITY } from '../../model/states.js';
import { summaryOf } from '../../model/summary.js';
import type { Reader, Writer } from '../database.js';
import { workingRunners } from '../runners.js';
import type { RequestRow } from '../tables.js';
import type { Actor } from '../users.js';
import { resolveMounts } from './resolve.js';
import { heldSince } from './rows.js';

export interface Admission {
  /** A second admission with the same owner and key returns the first one's request. */
  idempotencyKey?: string | undefined;
  /** The workflow that already runs for a request that was given inline. */
  workflowId?: string;
}

/** Checks a new request, stores it and starts its workflow. */
export async function admitRequest(tx: Writer, owner: Actor, input: NewRequest, how: Admission): Promise<RequestRow> {
  const repeated = how.idempotencyKey && (await findByKey(tx, owner, how.idempotencyKey));
  if (repeated) return repeated;
  if (input.state === 'Final') throw invalid('state: a new request is Uncommitted or Committed');

  const fields = withCommitDefaults({ ...REQUEST_DEFAULTS, ...input });
  await checkRequest(tx, owner, fields);
  const uuid = await uuidFor(tx, how.workflowId);
  const now = tx.now();
  const request: RequestRow = {
    ...fields,
    uuid,
    owner_uuid: owner.uuid,
    created_at: now,
    modified_at: now,
    modified_by_user_uuid: owner.uuid,
    workflow_id: how.workflowId ?? uuid,
    idempotency_key: how.idempotencyKey ?? null,
    held_since: heldSince({ ...fields, held_since: null }, now),
    paused: false,
    waiting_reason: null,
    resolved_image: null,
    container_uuid: null,
    attached: false,
    container_count: 0,
    retry_at: null,
    outcome: null,
    failure: null,
    output_uuid: null,
    log_uuid: null,
  };
  await tx.sql.insertInto('container_requests').values(request).execute();
  if (!how.workflowId) {
    const { state } = request;
    await tx.send({ type: 'start', workflowId: uuid, uuid, summary: summaryOf(request), owner: owner.username, state });
  }
  return request;
}

export function withCommitDefaults<Fields extends RequestFields>(fields: Fields): Fields {
  return fields.state === 'Committed' ? { ...fields, priority: fields.priority ?? DEFAULT_PRIORITY } : fields;
}

/** The rules that span fields, or need the records. A draft may still be missing pieces. */
export async function checkRequest(db: Reader, owner: Actor, request: RequestFields): Promise<void> {
  if (request.only_existing && !request.use_existing) {
    throw invalid('only_existing: cannot be true while use_existing is false');
  }
  await resolveMounts(db, owner, request.mounts);
  if (request.state !== 'Committed') return;
  checkMounts(request.mounts, request.output_path);
  if (request.only_existing) return;
  const { defaults } = db.policy;
  const tooLarge = whyNowhere(
    shareOf(grant(request.runtime_constraints, defaults), defaults),
    await workingRunners(db),
  );
  if (tooLarge)
    throw invalid(`cannot run this anywhere: ${tooLarge}. Ask for less in runtime_constraints (--cpus, -m).`);
}

function findByKey(db: Reader, owner: Actor, key: string): Promise<RequestRow | undefined> {
  return db.sql
    .selectFrom('container_requests')
    .selectAll()
    .where('owner_uuid', '=', owner.uuid)
    .where('idempotency_key', '=', key)
    .executeTakeFirst();
}

/** A caller that gives its workflow an unused request uuid as id gets that uuid. */
async function uuidFor(tx: Writer, workflowId: string | undefined): Promise<string> {
  if (!workflowId || !isUuid(workflowId, 'request')) return tx.newUuid('request');
  const taken = await tx.sql
    .selectFrom('container_requests')
    .select('uuid')
    .where('uuid', '=', workflowId)
    .executeTakeFirst();
  return taken ? tx.newUuid('request') : workflowId;
}
