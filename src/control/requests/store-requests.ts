import { Refusal } from '../../model/refusal.js';
import type { SecretMounts } from '../../model/requests/mounts.js';
import { summaryOf } from '../../model/requests/summary.js';
import type { Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { redeemable, spendReservation } from '../network/reservations.js';
import { type Subscription, subscribe } from '../notifications/subscriptions.js';
import { type Actor, requireActive } from '../users/users.js';
import { attachChosen } from './assign.js';
import { checkParent } from './check.js';
import { saveDependencies } from './dependencies.js';
import { saveWaits } from './number-waits.js';
import { finalizeOne } from './results.js';
import { heldSince } from './rows.js';
import { keepSecrets } from './secrets.js';

/** A request that has been checked, with all that storing it takes. A large batch keeps these as JSON for a moment. */
export interface CheckedRequest {
  row: RequestRow;
  owner: Actor;
  secrets: SecretMounts;
  reservationToken: string | null;
  chosenContainer: string | null;
  hasWorkflow: boolean;
  subscription?: Subscription | undefined;
}

/**
 * Stores checked requests and starts their workflows. What another call can take away after the check is checked again.
 * `onRefusal` may throw, or else the request is stored as cancelled.
 */
export async function storeRequests(
  tx: Writer,
  checked: readonly CheckedRequest[],
  onRefusal: (refusal: Refusal, at: number) => void,
): Promise<RequestRow[]> {
  const refusals = new Map<number, Refusal>();
  const unlessRefused = <T>(at: number, work: Promise<T>) =>
    work.catch((error): undefined => {
      if (!(error instanceof Refusal)) throw error;
      onRefusal(error, at);
      refusals.set(at, error);
    });

  const rows: RequestRow[] = [];
  const reservations = [];
  const active = new Set<string>();
  for (const [at, { row, owner, reservationToken }] of checked.entries()) {
    if (!active.has(owner.uuid)) await unlessRefused(at, requireActive(tx, owner));
    if (!refusals.has(at)) active.add(owner.uuid);
    await unlessRefused(at, checkParent(tx, owner, row.requesting_container_uuid));
    const reservation = reservationToken && (await unlessRefused(at, redeemable(tx, owner, reservationToken)));
    if (reservation) reservations.push({ reservation, uuid: row.uuid });
    // The times are those of storing, so that a client that polls for newer records misses none.
    const now = tx.now();
    rows.push({
      ...row,
      ...(!reservation && { reservation_uuid: null, reserved_address: null }),
      created_at: now,
      modified_at: now,
      held_since: heldSince({ ...row, held_since: null }, now),
    });
  }
  await tx.sql.insertInto('container_requests').values(rows).execute();
  for (const { reservation, uuid } of reservations) await spendReservation(tx, reservation, uuid);

  for (const [at, { owner, secrets, chosenContainer, hasWorkflow, subscription }] of checked.entries()) {
    const row = rows[at] as RequestRow;
    const { uuid, name, state } = row;
    await keepSecrets(tx, uuid, secrets);
    await saveDependencies(tx, row);
    await saveWaits(tx, row);
    if (subscription) await subscribe(tx, uuid, 1, subscription);
    tx.record({ type: 'request.submitted', user: owner.username, request: uuid, name, image: row.container_image });
    if (!hasWorkflow)
      await tx.send({ type: 'start', workflowId: uuid, uuid, summary: summaryOf(row), owner: owner.username, state });
    if (chosenContainer && !refusals.has(at))
      rows[at] = (await unlessRefused(at, attachChosen(tx, owner, row, chosenContainer))) ?? row;
    const message = refusals.get(at)?.message;
    if (message) rows[at] = await finalizeOne(tx, row, 'cancelled', { kind: 'cancelled', message });
  }
  return rows;
}
