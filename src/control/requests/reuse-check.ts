import type { ReuseCheck } from '../../model/records/resubmission.js';
import type { NewRequest } from '../../model/requests/request.js';
import { type Database, inBatches, type Reader } from '../../store/database.js';
import type { Store } from '../../store/store.js';
import type { RequestRow } from '../../store/tables.js';
import { findImage } from '../collections/images.js';
import { gitMountsOf } from '../collections/repositories.js';
import { type Actor, ownerFor } from '../users/users.js';
import { opaque, visibleRequests } from '../users/visibility.js';
import { checkNewRequest } from './admit.js';
import { prepareRequest } from './prepare.js';
import { computationsOf } from './resolve.js';
import { existingFor } from './satisfy.js';

/** Takes the steps of a submit as far as the look into the reuse index. It needs no write lock. */
export async function checkReuse(store: Store, actor: Actor, request: NewRequest): Promise<ReuseCheck> {
  const { db } = store;
  const input = { ...request, state: 'Committed' as const };
  const owner = await ownerFor(db, actor, input.owner_uuid);
  const { row } = await checkNewRequest(db, actor, input, await prepareRequest(store, owner, input));
  const none = { state: null, request_uuid: null, assumes_image: false };
  if (!row.use_existing) return { ...none, reuse: 'no' };

  const found = await findImage(store, owner, row.container_image);
  const image = 'image' in found ? found.image : await lastImageOf(db, actor, row);
  const lacksGit = !row.resolved_git && gitMountsOf(row.mounts).length > 0;
  if (!image || lacksGit || !(await haveSucceeded(db, row.after))) return { ...none, reuse: 'unknown' };

  const assumes_image = !('image' in found);
  const existing = await existingFor(db, row, image, await computationsOf(db, row, image));
  if (!existing) return { ...none, reuse: 'no', assumes_image };
  const earlier = await visibleRequests(db, actor)
    .select('uuid')
    .where('container_uuid', '=', existing.uuid)
    .orderBy('created_at')
    .limit(1)
    .executeTakeFirst();
  return { reuse: 'yes', state: existing.state, request_uuid: earlier?.uuid ?? null, assumes_image };
}

/** For an image that only a runner can look up. A check must not make a runner pull it. */
async function lastImageOf(db: Database, actor: Actor, { owner_uuid, container_image }: RequestRow) {
  const newest = db.sql
    .selectFrom('container_requests')
    .select('resolved_image')
    .where((eb) => opaque(eb.and({ owner_uuid, container_image }).and('resolved_image', 'is not', null)))
    .orderBy('created_at', 'desc')
    .limit(1);
  return (await db.search(actor.uuid, newest.compile()))[0]?.resolved_image;
}

async function haveSucceeded(db: Reader, uuids: string[]): Promise<boolean> {
  for (const batch of inBatches(uuids)) {
    const rows = await db.sql.selectFrom('container_requests').select('outcome').where('uuid', 'in', batch).execute();
    if (rows.some(({ outcome }) => outcome !== 'succeeded')) return false;
  }
  return true;
}
