import { invalid } from '../../model/refusal.js';
import { addSeconds } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import type { CollectionRow } from '../../store/tables.js';
import { findLimit } from '../sharing/policy.js';
import type { Actor } from '../users/users.js';
import { getCollection, updateCollection } from './collections.js';

/** When an output that is made now goes to the trash, by its owner's `output_lifetime`. Null for never. */
export async function endOfLifetime(db: Reader, ownerUuid: string): Promise<string | null> {
  const lifetime = await findLimit(db, ownerUuid, 'output_lifetime');
  return lifetime === null ? null : addSeconds(db.now(), lifetime);
}

/** Keeps a collection until it is removed. One that is in the trash comes back. */
export async function pin(tx: Writer, actor: Actor, uuid: string): Promise<CollectionRow> {
  return updateCollection(tx, actor, await getCollection(tx, actor, uuid, 'restorable'), { trash_at: null });
}

/** Gives a collection its owner's `output_lifetime`, from now. One that already has an end keeps it. */
export async function unpin(tx: Writer, actor: Actor, uuid: string): Promise<CollectionRow> {
  const row = await getCollection(tx, actor, uuid);
  if (row.trash_at) return updateCollection(tx, actor, row, {});
  const trash_at = await endOfLifetime(tx, row.owner_uuid);
  if (!trash_at)
    throw invalid(`the policy gives its owner no output_lifetime, so ${uuid} stays until "berth rm" removes it`);
  return updateCollection(tx, actor, row, { trash_at });
}
