import { sql } from 'kysely';
import { STORAGE_KINDS, type StorageKind, type StorageUse } from '../../model/records/storage.js';
import type { Reader } from '../../store/database.js';
import { pagesBy } from '../../store/pages.js';
import { unfinishedBytesOf } from '../collections/uploads.js';
import type { Actor } from '../users/users.js';
import { visibleUsers } from '../users/visibility.js';
import { effectiveLimitsOf } from './policy.js';

const CONTENTS_AT_ONCE = 500;

/** By a collection's `type` property. */
const KIND_OF_TYPE = new Map<unknown, StorageKind>([
  ['output', 'outputs'],
  ['intermediate', 'outputs'],
  ['checkpoint', 'checkpoints'],
  ['log', 'logs'],
]);

/** What is stored, the largest first: everybody's for an admin, and otherwise the actor's own. */
export async function storageUsageOf(db: Reader, actor: Actor, by: 'user' | 'group'): Promise<StorageUse[]> {
  const totals = new Map<string, StorageUse>();
  for (const { uuid } of await visibleUsers(db, actor).select('uuid').orderBy('username').execute()) {
    const effective = await effectiveLimitsOf(db, uuid);
    const name = effective[by];
    const use = totals.get(name) ?? {
      name,
      total: 0,
      ...(Object.fromEntries(STORAGE_KINDS.map((kind) => [kind, 0])) as Record<StorageKind, number>),
      uploads: 0,
      max_storage: by === 'user' ? effective.limits.max_storage : null,
    };
    totals.set(name, use);
    use.uploads += await unfinishedBytesOf(db, uuid);
    for await (const page of contentsOf(db, uuid))
      for (const { bytes, type, image } of page) {
        use[type === null ? 'trash' : image ? 'images' : (KIND_OF_TYPE.get(type) ?? 'files')] += bytes;
        use.total += bytes;
      }
  }
  return [...totals.values()].sort((a, b) => b.total - a.total);
}

/** `type` is that of one of the owner's collections with the content, and null if all of them are in the trash. */
function contentsOf(db: Reader, ownerUuid: string) {
  const now = db.now();
  const rows = db.sql
    .selectFrom('owned_contents as owned')
    .leftJoin('images', 'images.portable_data_hash', 'owned.portable_data_hash')
    .select(['owned.portable_data_hash as hash', 'bytes', 'image_id as image'])
    .select((eb) =>
      eb
        .selectFrom('collections')
        .select(sql<string>`coalesce(${db.json.text('properties', 'type')}, '')`.as('type'))
        .whereRef('collections.portable_data_hash', '=', 'owned.portable_data_hash')
        .where('collections.owner_uuid', '=', ownerUuid)
        .where((inner) => inner('trash_at', 'is', null).or('trash_at', '>', now))
        .limit(1)
        .as('type'),
    )
    .where('owner_uuid', '=', ownerUuid)
    .where((eb) => eb('delete_at', 'is', null).or('delete_at', '>', now))
    .orderBy('owned.portable_data_hash')
    .limit(CONTENTS_AT_ONCE);
  return pagesBy('hash', (after) => rows.where('owned.portable_data_hash', '>', after).execute());
}
