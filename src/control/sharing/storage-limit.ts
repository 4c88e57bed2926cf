import { setImmediate as nextTurn } from 'node:timers/promises';
import { invalid } from '../../model/refusal.js';
import { setsLimit } from '../../model/sharing/limits.js';
import { formatSize } from '../../model/units.js';
import type { Database, Reader, Writer } from '../../store/database.js';
import { recountContents, storedBytesOf } from '../../store/storage-use.js';
import { dispatch } from '../containers/queue.js';
import type { Actor } from '../users/users.js';
import { findLimit, sharingOf } from './policy.js';

const CONTENTS_AT_ONCE = 100;

export const MAKE_ROOM = 'See "berth usage --storage", and make room with "berth rm --now"';

/** The limit on what the actor uploads. A running job has none, since what it has written is never thrown away. */
export async function uploadLimitOf(db: Reader, actor: Actor): Promise<number | null> {
  return actor.container_uuid ? null : findLimit(db, actor.uuid, 'max_storage');
}

/**
 * Runs a change that a user makes to collections. It is refused if it adds to the user's storage and leaves that over
 * the limit. If it makes room, the jobs that waited for room go on.
 */
export async function withinStorageLimit<T>(tx: Writer, actor: Actor, change: () => Promise<T>): Promise<T> {
  if (!setsLimit(await sharingOf(tx), 'max_storage')) return change();
  const before = await storedBytesOf(tx, actor.uuid);
  const result = await change();
  const after = await storedBytesOf(tx, actor.uuid);
  const limit = await uploadLimitOf(tx, actor);
  if (limit !== null && after > before && after > limit)
    throw invalid(
      `no room for ${formatSize(after - before)} more: you store ${formatSize(before)}, and your max_storage is ${formatSize(limit)}. ${MAKE_ROOM}`,
    );
  // An admin may have made room for another user.
  if (after < before || actor.is_admin) await dispatch(tx);
  return result;
}

/** Call this after storage was freed. */
export async function resumeHeldJobs(tx: Writer): Promise<void> {
  if (setsLimit(await sharingOf(tx), 'max_storage')) await dispatch(tx);
}

/** Stops counting the contents whose `delete_at` has come, without waiting for garbage collection. */
export async function releaseExpiredStorage(db: Database): Promise<void> {
  const now = db.now();
  const expired = db.sql.selectFrom('owned_contents').selectAll().where('delete_at', '<=', now).limit(CONTENTS_AT_ONCE);
  let rows = await expired.execute();
  if (rows.length === 0) return;
  for (; rows.length > 0; rows = await expired.execute()) {
    await db.write((tx) => recountContents(tx, rows));
    await nextTurn();
  }
  await db.write(resumeHeldJobs);
}
