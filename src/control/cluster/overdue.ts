import { ENFORCER_PREFIX } from '../../model/replay-contract.js';
import { type Database, inBatches, type Reader } from '../../store/database.js';
import { deadlineOf } from '../containers/reconcile.js';
import { warningTimeOf } from '../containers/signals.js';

interface Period {
  after: string;
  until: string;
}

type Work = { uuid: string; workflowId: string };

/**
 * Signals the workflows whose time came in this period, and which have not acted on it. Temporal's timers normally
 * leave nothing to do here. But after its clock has gone back, none fires until the clock has caught up.
 */
export async function wakeOverdue(db: Database, period: Period): Promise<void> {
  const isDue = (time: string | null | undefined) => !!time && period.after < time && time <= period.until;
  const watches = await db.sql.selectFrom('watches').selectAll().execute();
  const overdue = [
    ...(await overdueContainers(db, isDue)),
    ...watches.flatMap(({ uuid, watch }) => (isDue(watch.wakeAt) ? { uuid, workflowId: ENFORCER_PREFIX + uuid } : [])),
    ...(await overdueRequests(db, period)),
  ];
  for (const batch of inBatches(overdue, 200)) {
    await db.write(async (tx) => {
      for (const work of batch) await tx.send({ type: 'changed', urgent: true, ...work });
    });
  }
}

async function overdueContainers(db: Reader, isDue: (time: string | null) => boolean): Promise<Work[]> {
  const running = await db.sql
    .selectFrom('containers')
    .select(['uuid', 'started_at', 'exited_at', 'kill_at', 'checkpoint_due_at'])
    .select(['scheduling_parameters', 'signals', 'runtime_user_uuid'])
    .where('state', '=', 'Running')
    .execute();
  const overdue = [];
  for (const row of running) {
    const times = row.kill_at ? [row.kill_at] : [deadlineOf(row), row.checkpoint_due_at, await warningTimeOf(db, row)];
    if (times.some(isDue)) overdue.push({ uuid: row.uuid, workflowId: row.uuid });
  }
  return overdue;
}

function overdueRequests(db: Reader, { after, until }: Period): Promise<Work[]> {
  return db.sql
    .selectFrom('container_requests')
    .select(['uuid', 'workflow_id as workflowId'])
    .where('state', 'in', ['Uncommitted', 'Committed'])
    .where((eb) => {
      const isDue = (time: 'expires_at' | 'retry_at' | 'not_before') => eb(time, '>', after).and(time, '<=', until);
      return eb.or([isDue('expires_at'), isDue('retry_at'), isDue('not_before').and('blocked', '=', true)]);
    })
    .execute();
}
