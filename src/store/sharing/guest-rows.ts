import { later } from '../../model/time.js';
import type { Reader, Writer } from '../database.js';
import type { GuestRow } from '../tables.js';
import { keepIntervals } from './accounts.js';
import { freeGpus } from './ledger.js';
import { userStanding } from './policy.js';
import { wakeWarden } from './wardens.js';

/** When a stopped guest's hold on its devices ends. Null if it never does. */
export async function holdEndOf(db: Reader, { username, stopped_at }: GuestRow): Promise<string | null> {
  const hold = (await userStanding(db, username)).limits.gpu_hold_after_stop;
  return hold === null ? null : later(String(stopped_at), Math.ceil(hold * 1000));
}

/** Stores a guest, with whether it holds its devices now. A hold that has ended does not come back. */
export async function saveGuest(tx: Writer, guest: GuestRow, byWarden = false): Promise<void> {
  const isInUse = guest.booked_by !== null || guest.started_at !== null;
  const holding = isInUse || (guest.holding && tx.now() < ((await holdEndOf(tx, guest)) ?? '9'));
  const row = { ...guest, holding };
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
  if (row.docker_id && !byWarden) await wakeWarden(tx, row.uuid);
}

export async function dropGuest(tx: Writer, row: GuestRow): Promise<void> {
  await freeGpus(tx, row.uuid, row.username);
  await keepIntervals(tx, row.uuid, () => []);
  await tx.sql.deleteFrom('guests').where('uuid', '=', row.uuid).execute();
  if (row.docker_id) await wakeWarden(tx, row.uuid);
}
