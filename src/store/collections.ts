import { HASH_PATTERN } from '../model/ids.js';
import { EMPTY_COLLECTION } from '../model/manifest.js';
import { type Collection, collectionRecord, publicFields } from '../model/records.js';
import { notFound } from '../model/refusal.js';
import type { Reader, Writer } from './database.js';
import type { CollectionRow } from './tables.js';
import type { Actor } from './users.js';
import { mayReadContent, visibleCollections } from './visibility.js';

export type CollectionLabels = Partial<Pick<CollectionRow, 'name' | 'description' | 'properties'>>;

/** Gives a user a collection of content that is already stored. */
export async function addCollection(
  tx: Writer,
  ownerUuid: string,
  hash: string,
  labels: CollectionLabels,
): Promise<CollectionRow> {
  const sizes = await tx.sql
    .selectFrom('manifests')
    .select(['file_count', 'file_size_total'])
    .where('portable_data_hash', '=', hash)
    .executeTakeFirstOrThrow();
  const now = tx.now();
  const row: CollectionRow = {
    uuid: tx.newUuid('collection'),
    owner_uuid: ownerUuid,
    created_at: now,
    modified_at: now,
    modified_by_user_uuid: ownerUuid,
    name: labels.name ?? null,
    description: labels.description ?? null,
    properties: labels.properties ?? {},
    portable_data_hash: hash,
    ...sizes,
  };
  await tx.sql.insertInto('collections').values(row).execute();
  return row;
}

/** The owner's collection of this name and content, if there is one. */
export function findTwin(db: Reader, ownerUuid: string, hash: string, name: string | null) {
  return db.sql
    .selectFrom('collections')
    .selectAll()
    .where('portable_data_hash', '=', hash)
    .where('owner_uuid', '=', ownerUuid)
    .where('name', name === null ? 'is' : '=', name)
    .executeTakeFirst();
}

export async function getCollection(db: Reader, actor: Actor, uuid: string): Promise<CollectionRow> {
  const row = await visibleCollections(db, actor).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no collection ${uuid}`);
  return row;
}

/** The hash that a uuid or a hash stands for. What the actor may not read does not exist. */
export async function readableHash(db: Reader, actor: Actor, uuidOrHash: string): Promise<string> {
  if (!HASH_PATTERN.test(uuidOrHash)) return (await getCollection(db, actor, uuidOrHash)).portable_data_hash;
  if (uuidOrHash === EMPTY_COLLECTION || (await mayReadContent(db, actor, uuidOrHash))) return uuidOrHash;
  throw notFound(`there is no collection ${uuidOrHash}`);
}

export function collectionView(row: CollectionRow, signedManifest?: string): Collection {
  return publicFields(collectionRecord, { ...row, kind: 'arvados#collection', manifest_text: signedManifest });
}

export async function updateCollection(tx: Writer, actor: Actor, row: CollectionRow, changes: Partial<CollectionRow>) {
  const stamped = { ...changes, modified_at: tx.now(), modified_by_user_uuid: actor.uuid };
  await tx.sql.updateTable('collections').set(stamped).where('uuid', '=', row.uuid).execute();
  return { ...row, ...stamped };
}
