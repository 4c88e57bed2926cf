import type { RequestProgress, RequestStep } from '../../model/replay-contract.js';
import type { Database, Reader } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { usernameOf } from '../users/users.js';
import { expiryOf, needsContainer, reconcileRequest } from './reconcile.js';
import { loadRequest } from './rows.js';
import { jobView } from './view.js';

const ATTEMPTS_IN_STATUS = 10;

/** Reconciles a request for its workflow. Mostly that has been done, by the transaction that changed its container. */
export function reviewRequest(db: Database, uuid: string): Promise<RequestProgress> {
  return db.writeIfNeeded(async (tx) => requestProgress(tx, await reconcileRequest(tx, await loadRequest(tx, uuid))));
}

/** What the request's workflow is told: where things stand, and what to do next. */
export async function requestProgress(db: Reader, row: RequestRow, step = stepOf(db, row)): Promise<RequestProgress> {
  const { container, attempts, ...request } = await jobView(db, row);
  const { uuid, state, status, priority, waiting_reason, outcome, failure, container_uuid, output_uuid, log_uuid } =
    request;
  return {
    step,
    status: {
      uuid,
      owner: await usernameOf(db, row.owner_uuid),
      state,
      status,
      priority,
      waiting_reason,
      waiting_kind: request.waiting_kind,
      outcome,
      failure,
      container_uuid,
      container_state: container?.state ?? null,
      runner: container?.runner ?? null,
      exit_code: container?.exit_code ?? null,
      output: container?.output ?? null,
      output_uuid,
      log_uuid,
      attempts: attempts.slice(-ATTEMPTS_IN_STATUS),
    },
  };
}

function stepOf(db: Reader, row: RequestRow): RequestStep {
  if (row.state === 'Final') return { next: 'end' };
  if (needsContainer(db, row)) return { next: 'satisfy' };
  return waitStep(db, row);
}

export function waitStep(db: Reader, row: RequestRow): RequestStep & { next: 'wait' } {
  const alarms = [
    { until: expiryOf(db, row)?.at, timer: 'Expiry' },
    { until: row.priority !== 0 && !row.blocked && row.retry_at, timer: 'Back off before the next attempt' },
    { until: row.waiting_kind === 'start_time' && row.not_before, timer: 'Start time' },
  ].flatMap(({ until, timer }) => (until ? { until, timer } : []));
  const [first] = alarms.sort((a, b) => (a.until < b.until ? -1 : 1));
  const phase = row.attached ? 'follow' : row.retry_at && !row.blocked ? 'back off' : 'blocked';
  return { next: 'wait', phase, ...(first ?? { until: null, timer: '' }) };
}
