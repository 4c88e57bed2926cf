import { hasEnded } from '../../model/states.js';
import { later } from '../../model/time.js';
import { backoffMs, verdictOn } from '../../model/verdict.js';
import { loadContainer } from '../containers/rows.js';
import type { Reader, Writer } from '../database.js';
import type { RequestRow } from '../tables.js';
import { finalize } from './results.js';
import { updateRequest } from './rows.js';

/** Draws the consequences of a container that has ended, and of time that has run out. */
export async function reviewRequest(tx: Writer, row: RequestRow): Promise<RequestRow> {
  const request = row.state === 'Committed' ? await judgeContainer(tx, row) : row;
  const expiry = request.state === 'Final' ? undefined : expiryOf(tx, request);
  if (!expiry || tx.now() < expiry.at) return request;
  return finalize(tx, request, 'expired', { kind: 'expired', message: expiry.message });
}

async function judgeContainer(tx: Writer, row: RequestRow): Promise<RequestRow> {
  // During a back-off the verdict can still change, if container_count_max is lowered.
  if (!row.container_uuid || !(row.attached || row.retry_at)) return row;
  const container = await loadContainer(tx, row.container_uuid);
  if (!hasEnded(container.state)) return row;

  const verdict = verdictOn(row, container);
  if (verdict.next === 'end') return finalize(tx, row, verdict.outcome, verdict.failure);
  if (!row.attached) return row;
  if (verdict.next === 'retry') {
    const attempt = `attempt ${row.container_count} of ${row.container_count_max}`;
    return updateRequest(tx, row, {
      attached: false,
      retry_at: later(tx.now(), backoffMs(row.container_count, tx.policy.retryBackoffMs)),
      waiting_reason: `waiting to retry, after ${attempt} failed: ${verdict.failure.message}`,
    });
  }
  await tx.sql
    .updateTable('attempts')
    .set({ counted: false })
    .where('request_uuid', '=', row.uuid)
    .where('container_uuid', '=', container.uuid)
    .execute();
  return updateRequest(tx, row, { attached: false, container_count: row.container_count - 1 });
}

/** When an unfinished request ends by itself, if it ever does. */
export function expiryOf(db: Reader, row: RequestRow): { at: string; message: string } | undefined {
  const holdEnd = row.held_since && later(row.held_since, db.policy.holdMs);
  if (row.expires_at && !(holdEnd && holdEnd < row.expires_at)) {
    return { at: row.expires_at, message: 'it reached its expires_at' };
  }
  return holdEnd ? { at: holdEnd, message: 'it stayed a draft or at priority 0 for too long' } : undefined;
}

/** Whether the request should be given a container now. */
export function needsContainer(db: Reader, row: RequestRow): boolean {
  if (row.state !== 'Committed' || row.attached) return false;
  // A preview gets its first container, but a hold does not get another.
  if (row.priority === 0 && row.container_uuid) return false;
  return !row.retry_at || row.retry_at <= db.now();
}
