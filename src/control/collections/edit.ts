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
  [Field in keyof Omit<CollectionFields, 'owner_uuid'>]?: CollectionFields[Field] | undefined;
} & { owner_uuid?: string | null | undefined };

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
  const identical = namesakes(tx, fields.owner_uuid ?? actor.uuid, sent.name ?? null).where(
    'portable_data_hash',
    '=',
    hash,
  );
  const existing = how.ifAbsent && (await identical.executeTakeFirst());
  // The empty update refreshes `modified_at`, because a name resolves to the collection most recently put under it.
  return existing ? updateCollection(tx, actor, existing, {}) : addCollection(tx, actor, hash, fields);
}

/** Changes a collection's fields, and replaces its content if `content` is given. */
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
