import { withTag } from '../../model/images/image.js';
import type { RemovedImage } from '../../model/records/storage.js';
import { notFound } from '../../model/refusal.js';
import { shown } from '../../model/validation.js';
import type { Database, Writer } from '../../store/database.js';
import { writeAndYield } from '../../store/pages.js';
import { resumeHeldJobs } from '../sharing/storage-limit.js';
import type { Actor } from '../users/users.js';
import { IMAGE_HASH, IMAGE_TAG, visibleCollections } from '../users/visibility.js';
import { updateCollection } from './collections.js';

const LINKS_AT_ONCE = 50;

/**
 * Removes a name of the actor's own, with every image that was pushed under it. An image's collection goes to the trash
 * unless the actor has another name for it. With `now` it cannot be brought back.
 */
export async function removeImage(db: Database, actor: Actor, tag: string, now: boolean): Promise<RemovedImage> {
  const name = withTag(tag);
  const removed: RemovedImage = { name, trashed: [] };
  const removeSome = async (tx: Writer) => {
    const links = await namesOf(tx, actor).where('name', '=', name).limit(LINKS_AT_ONCE).execute();
    for (const { uuid, head_uuid } of links) {
      await tx.sql.deleteFrom('links').where('uuid', '=', uuid).execute();
      if (head_uuid && (await trashIfUnnamed(tx, actor, head_uuid, now))) removed.trashed.push(head_uuid);
    }
    return links.length > 0;
  };
  if (!(await db.write(removeSome)))
    throw notFound(`you have pushed no image ${shown(name)}; only the user who pushed a name can remove it`);
  while (await writeAndYield(db, removeSome));
  await db.write(resumeHeldJobs);
  return removed;
}

function namesOf(tx: Writer, actor: Actor) {
  const own = tx.sql.selectFrom('links').select(['uuid', 'head_uuid']).where('owner_uuid', '=', actor.uuid);
  return own.where('link_class', '=', IMAGE_TAG);
}

async function trashIfUnnamed(tx: Writer, actor: Actor, uuid: string, now: boolean): Promise<boolean> {
  if (await namesOf(tx, actor).where('head_uuid', '=', uuid).limit(1).executeTakeFirst()) return false;
  const own = tx.sql.deleteFrom('links').where('head_uuid', '=', uuid).where('owner_uuid', '=', actor.uuid);
  await own.where('link_class', '=', IMAGE_HASH).execute();
  const row = await visibleCollections(tx, actor, now ? 'restorable' : 'hidden')
    .selectAll()
    .where('uuid', '=', uuid)
    .executeTakeFirst();
  if (row?.owner_uuid !== actor.uuid) return false;
  const trash_at = tx.now();
  await updateCollection(tx, actor, row, { trash_at, ...(now && { delete_at: trash_at }) });
  return true;
}
