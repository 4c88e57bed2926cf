import type { Attributes } from '../../model/collections/attributes.js';
import { saveAttributes } from '../../store/attributes.js';
import type { Reader, Writer } from '../../store/database.js';
import type { Content } from '../../store/manifests.js';
import { saveContent } from '../../store/manifests.js';
import type { CollectionRow } from '../../store/tables.js';
import type { Actor } from '../users/users.js';
import { ownerFor } from '../users/users.js';
import type { CollectionFields } from './collections.js';
import { addCollection, getCollection, namesakes, updateCollection } from './collections.js';

/** The fields as a client sent them. A field that is absent stays as it is. */
type CollectionChanges = {
  [Field in keyof Omit<CollectionFields, 'owner_uuid' | 'attributes_hash'>]?: CollectionFields[Field] | undefined;
} & { owner_uuid?: string | null | undefined; attributes?: Attributes | undefined };

/**
 * Stores content as a new collection. `uniqueName` adds the time to a name that the owner already uses.
 * With `ifAbsent`, the owner's collection of the same name and content is returned, if there is one.
 */
export async function createCollection(
  tx: Writer,
  actor: Actor,
  sent: CollectionChanges,
  content: Content,
  how: { uniqueName: boolean; ifAbsent: boolean },
): Promise<CollectionRow> {
  const hash = content.portable_data_hash;
  const fields = await fieldsOf(tx, actor, sent, actor.uuid, how.uniqueName);
  await saveContent(tx, content, actor.uuid);
  fields.attributes_hash = await saveAttributes(tx, hash, sent.attributes);
  const identical = namesakes(tx, fields.owner_uuid ?? actor.uuid, sent.name ?? null)
    .where('portable_data_hash', '=', hash)
    .where('attributes_hash', fields.attributes_hash ? '=' : 'is', fields.attributes_hash);
  const existing = how.ifAbsent && (await identical.executeTakeFirst());
  // The empty update refreshes `modified_at`, because a name resolves to the collection most recently put under it.
  return existing ? updateCollection(tx, actor, existing, {}) : addCollection(tx, actor, hash, fields);
}

/** Changes a collection's fields, and replaces its content if `content` is given. Other content drops the attributes. */
export async function editCollection(
  tx: Writer,
  actor: Actor,
  before: CollectionRow,
  sent: CollectionChanges,
  content: Content | undefined,
  how: { uniqueName: boolean },
): Promise<CollectionRow> {
  const fields = await fieldsOf(tx, actor, sent, before.owner_uuid, how.uniqueName && sent.name !== before.name);
  if (content) await saveContent(tx, content, actor.uuid);
  const current = await getCollection(tx, actor, before.uuid, 'restorable');
  if (content && (sent.attributes || content.portable_data_hash !== current.portable_data_hash))
    fields.attributes_hash = await saveAttributes(tx, content.portable_data_hash, sent.attributes);
  return updateCollection(tx, actor, current, fields, content?.portable_data_hash);
}

/** The sent fields that are stored, with the owner checked and the name made unique if that was asked for. */
async function fieldsOf(
  db: Reader,
  actor: Actor,
  sent: CollectionChanges,
  currentOwner: string,
  makeUnique: boolean,
): Promise<CollectionFields> {
  const owner_uuid =
    sent.owner_uuid && sent.owner_uuid !== currentOwner
      ? (await ownerFor(db, actor, sent.owner_uuid)).uuid
      : currentOwner;
  const isTaken = makeUnique && sent.name && (await namesakes(db, owner_uuid, sent.name).executeTakeFirst());
  const { description, properties, trash_at, delete_at } = sent;
  const fields = {
    name: isTaken ? `${sent.name} (${db.now().slice(0, 26)}Z)` : sent.name,
    description,
    properties,
    trash_at,
    delete_at,
    owner_uuid,
  };
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}
