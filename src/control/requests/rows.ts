import { notFound } from '../../model/refusal.js';
import type { Reader, Writer } from '../../store/database.js';
import { queryByKey } from '../../store/query-by-key.js';
import type { RequestRow } from '../../store/tables.js';
import type { Actor } from '../users/users.js';
import { visibleRequests } from '../users/visibility.js';

const requestByUuid = queryByKey(['container_requests'], (sql, uuid) =>
  sql.selectFrom('container_requests').selectAll().where('uuid', '=', uuid),
);

/** Loads a request without a permission check. Use `getRequest` on a user's behalf. */
export async function loadRequest(db: Reader, uuid: string): Promise<RequestRow> {
  return found(await requestByUuid(db, uuid), uuid);
}

export async function getRequest(db: Reader, actor: Actor, uuid: string): Promise<RequestRow> {
  return found(await visibleRequests(db, actor).selectAll().where('uuid', '=', uuid).execute(), uuid);
}

function found([row]: RequestRow[], uuid: string): RequestRow {
  if (!row) throw notFound(`there is no request ${uuid}`);
  return row;
}

export async function updateRequest(tx: Writer, row: RequestRow, changes: Partial<RequestRow>): Promise<RequestRow> {
  const now = tx.now();
  const stamped = { ...changes, modified_at: now, held_since: heldSince({ ...row, ...changes }, now) };
  await requestByUuid.update(tx, row.uuid, stamped, () =>
    tx.sql.updateTable('container_requests').set(stamped).where('uuid', '=', row.uuid).execute(),
  );
  tx.announce(row.uuid);
  return { ...row, ...stamped };
}

export function heldSince(row: Pick<RequestRow, 'state' | 'priority' | 'held_since'>, now: string): string | null {
  const isHeld = row.state === 'Uncommitted' || (row.state === 'Committed' && row.priority === 0);
  return isHeld ? (row.held_since ?? now) : null;
}

export function wakeRequest(tx: Writer, row: Pick<RequestRow, 'uuid' | 'workflow_id'>): Promise<void> {
  return tx.send({ type: 'changed', workflowId: row.workflow_id, uuid: row.uuid, urgent: true });
}

/** Wakes the requests that still wait to be given a container. Call this when the runners have changed. */
export async function wakeUnassigned(tx: Writer): Promise<void> {
  const waiting = tx.sql
    .selectFrom('container_requests')
    .select(['uuid', 'workflow_id'])
    .where('state', 'in', ['Uncommitted', 'Committed'])
    .where('container_uuid', 'is', null)
    .where('blocked', '=', false)
    .where('waiting_reason', 'is not', null);
  for (const row of await waiting.execute()) await wakeRequest(tx, row);
}

export async function nextAttemptOf(db: Reader, row: RequestRow): Promise<number> {
  if (!row.container_uuid && row.created_at === row.modified_at) return 1;
  const { last } = await db.sql
    .selectFrom('attempts')
    .select((eb) => eb.fn.max<number | null>('number').as('last'))
    .where('request_uuid', '=', row.uuid)
    .executeTakeFirstOrThrow();
  return (last ?? 0) + 1;
}
