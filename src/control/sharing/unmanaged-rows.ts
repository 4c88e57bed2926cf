import { addSeconds } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import type { UnmanagedRow } from '../../store/tables.js';
import { keepIntervals } from './accounts.js';
import { wakeEnforcer } from './enforcers.js';
import { freeGpus } from './ledger.js';
import { effectiveLimitsOf } from './policy.js';

/** When a stopped unmanaged container's hold on its GPUs ends. Null if the hold has no limit. */
export async function holdEndOf(db: Reader, { username, stopped_at }: UnmanagedRow): Promise<string | null> {
  const hold = (await effectiveLimitsOf(db, username)).limits.gpu_hold_after_stop;
  return hold === null ? null : addSeconds(String(stopped_at), hold);
}

/**
 * Stores an unmanaged container, and works out whether it still holds its GPUs. An ended hold is not renewed while the
 * container is stopped.
 */
export async function saveUnmanaged(tx: Writer, unmanaged: UnmanagedRow, byEnforcer = false): Promise<void> {
  const isInUse = unmanaged.booked_by !== null || unmanaged.started_at !== null;
  const holding = isInUse || (unmanaged.holding && tx.now() < ((await holdEndOf(tx, unmanaged)) ?? '9'));
  const row = { ...unmanaged, holding };
  await tx.sql
    .insertInto('guests')
    .values(row)
    .onConflict((conflict) => conflict.column('uuid').doUpdateSet(row))
    .execute();
  if (!holding) await freeGpus(tx, row.uuid, row.username);
  const claim = {
    user: row.username,
    request_uuid: null,
    priority: null,
    paying: true,
    millicores: 0,
    ram: 0,
    milligpus: row.milligpus,
  };
  await keepIntervals(tx, row.uuid, () =>
    holding ? [{ ...claim, state: row.started_at ? 'Running' : 'Locked' }] : [],
  );
  if (row.docker_id && !byEnforcer) await wakeEnforcer(tx, row.uuid);
}

export async function dropUnmanaged(tx: Writer, row: UnmanagedRow): Promise<void> {
  await freeGpus(tx, row.uuid, row.username);
  await keepIntervals(tx, row.uuid, () => []);
  await tx.sql.deleteFrom('guests').where('uuid', '=', row.uuid).execute();
  if (row.docker_id) await wakeEnforcer(tx, row.uuid);
}
