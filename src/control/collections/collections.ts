import type { Attributes } from '../../model/collections/attributes.js';
import { EMPTY_COLLECTION } from '../../model/collections/manifest.js';
import { HASH_PATTERN } from '../../model/ids.js';
import { type Collection, collectionRecord, publicFields } from '../../model/records/records.js';
import { forbidden, invalid, notFound } from '../../model/refusal.js';
import { timestamp } from '../../model/time.js';
import { hasAttributes } from '../../store/attributes.js';
import type { Reader, Writer } from '../../store/database.js';
import { recountContent, recountContents } from '../../store/storage-use.js';
import type { CollectionRow } from '../../store/tables.js';
import { type Actor, newRecord, signature } from '../users/users.js';
import { mayReadContent, visibleCollections } from '../users/visibility.js';

export type CollectionFields = Partial<
  Pick<
    CollectionRow,
    'name' | 'description' | 'properties' | 'trash_at' | 'delete_at' | 'owner_uuid' | 'attributes_hash'
  >
>;

/** Makes a collection of content that is already stored. */
export async function addCollection(
  tx: Writer,
  actor: Pick<Actor, 'uuid' | 'token_uuid'>,
  hash: string,
  fields: CollectionFields,
): Promise<CollectionRow> {
  const blank = {
    name: null,
    description: null,
    properties: {},
    trash_at: null,
    delete_at: null,
    attributes_hash: null,
  };
  const row = {
    ...newRecord(tx, 'collection', actor),
    ...blank,
    ...withDeletion(tx, fields, null),
    ...(await sizesOf(tx, hash)),
  };
  await tx.sql.insertInto('collections').values(row).execute();
  await recountContent(tx, row.owner_uuid, hash);
  return row;
}

export async function updateCollection(
  tx: Writer,
  actor: Actor,
  row: CollectionRow,
  fields: CollectionFields,
  hash?: string,
) {
  if (row.owner_uuid !== actor.uuid && !actor.is_admin)
    throw forbidden(`only its owner may change collection ${row.uuid}`);
  const changes = {
    ...withDeletion(tx, fields, row.trash_at),
    ...(hash && (await sizesOf(tx, hash))),
    ...signature(actor),
    modified_at: tx.now(),
  };
  await tx.sql.updateTable('collections').set(changes).where('uuid', '=', row.uuid).execute();
  const changed = { ...row, ...changes };
  await recountContents(tx, [row, changed]);
  return changed;
}

/** Deletes a few collections for good, with their links. Garbage collection then frees their blocks. */
export async function deleteCollections(tx: Writer, uuids: readonly string[]): Promise<void> {
  if (uuids.length === 0) return;
  await tx.sql.deleteFrom('links').where('head_uuid', 'in', uuids).execute();
  const deleted = tx.sql.deleteFrom('collections').where('uuid', 'in', uuids);
  await recountContents(tx, await deleted.returning(['owner_uuid', 'portable_data_hash']).execute());
}

/**
 * Keeps `trash_at` and `delete_at` consistent: a trashed collection gets a deletion time, and only a trashed collection
 * may have one.
 */
function withDeletion(db: Reader, fields: CollectionFields, trashedAt: string | null): CollectionFields {
  if (fields.trash_at === undefined && fields.delete_at === undefined) return fields;
  const trash_at = fields.trash_at === undefined ? trashedAt : fields.trash_at;
  if (fields.delete_at && !(trash_at && trash_at <= fields.delete_at))
    throw invalid('delete_at: needs a trash_at that is no later');
  const delete_at =
    trash_at &&
    (fields.delete_at ?? timestamp(Math.max(Date.parse(trash_at), Date.parse(db.now())) + db.policy.trashMs));
  return { ...fields, trash_at, delete_at };
}

function sizesOf(db: Reader, hash: string) {
  return db.sql
    .selectFrom('manifests')
    .select(['portable_data_hash', 'file_count', 'file_size_total'])
    .where('portable_data_hash', '=', hash)
    .executeTakeFirstOrThrow();
}

/** The owner's collections of this name that are not on their way to the trash. */
export function namesakes(db: Reader, ownerUuid: string, name: string | null) {
  return db.sql
    .selectFrom('collections')
    .selectAll()
    .where('owner_uuid', '=', ownerUuid)
    .where('name', name === null ? 'is' : '=', name)
    .where('trash_at', 'is', null)
    .limit(1);
}

export async function getCollection(
  db: Reader,
  actor: Actor,
  uuid: string,
  trash?: Parameters<typeof visibleCollections>[2],
): Promise<CollectionRow> {
  const row = await visibleCollections(db, actor, trash).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no collection ${uuid}`);
  return row;
}

/** Resolves a uuid or a hash to a portable data hash. Content that the actor may not read is reported as not found. */
export async function readableHash(
  db: Reader,
  actor: Actor,
  id: string,
  trash: 'hidden' | 'any' = 'hidden',
): Promise<string> {
  if (!HASH_PATTERN.test(id)) return (await getCollection(db, actor, id, trash)).portable_data_hash;
  if (id === EMPTY_COLLECTION || (await mayReadContent(db, actor, id, trash))) return id;
  throw notFound(`there is no collection ${id}`);
}

/**
 * The attributes that go with a uuid or a hash. A hash alone has those of the actor's newest collection of that content,
 * or else of the newest one that is shared with the actor. The empty collection has none, whoever has stored links alone.
 */
export async function attributesHashOf(
  db: Reader,
  actor: Actor,
  id: string,
  trash: 'hidden' | 'any' = 'hidden',
): Promise<string | null> {
  if (!HASH_PATTERN.test(id)) return (await getCollection(db, actor, id, trash)).attributes_hash;
  if (id === EMPTY_COLLECTION || !(await hasAttributes(db, id))) return null;
  // An admin sees every collection, and another user's must not decide what the admin's job gets.
  const user = { ...actor, is_admin: false };
  const current = visibleCollections(db, user);
  for (const rows of [current.where('owner_uuid', '=', actor.uuid), current, visibleCollections(db, user, trash)]) {
    const newest = await rows
      .select('attributes_hash')
      .where('portable_data_hash', '=', id)
      .orderBy('modified_at', 'desc')
      .limit(1)
      .executeTakeFirst();
    if (newest) return newest.attributes_hash;
  }
  return null;
}

export function collectionView(
  db: Reader,
  row: CollectionRow,
  signedManifest?: string,
  attributes?: Attributes,
): Collection {
  return publicFields(collectionRecord, {
    ...row,
    kind: 'arvados#collection',
    manifest_text: signedManifest,
    attributes,
    is_trashed: row.trash_at !== null && row.trash_at <= db.now(),
    replication_desired: null,
    storage_classes_desired: ['default'],
  });
}
