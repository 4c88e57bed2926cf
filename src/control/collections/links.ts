import { isUuid } from '../../model/ids.js';
import { type Link, linkRecord, publicFields } from '../../model/records/records.js';
import { forbidden, invalid, notFound } from '../../model/refusal.js';
import { shown } from '../../model/validation.js';
import type { Reader, Writer } from '../../store/database.js';
import type { GroupRow, LinkRow } from '../../store/tables.js';
import { type Actor, findUser, newRecord, requireFreeName } from '../users/users.js';
import { PERMISSION, visibleGroups, visibleLinks } from '../users/visibility.js';
import { getCollection } from './collections.js';

export type LinkFields = Pick<LinkRow, 'link_class' | 'name' | 'tail_uuid' | 'head_uuid' | 'properties'>;

const CAN_READ = 'can_read';

/**
 * Creates a link. Links tag and name collections, and grant access: a permission link from a user or a group to a
 * collection shares the collection, and one from a user to a group makes the user a member.
 */
export async function addLink(tx: Writer, actor: Actor, fields: LinkFields): Promise<LinkRow> {
  if (fields.link_class === PERMISSION) {
    await checkGrant(tx, actor, fields.head_uuid ?? '', fields.tail_uuid ?? '');
    if (fields.name !== CAN_READ) throw invalid(`name: the only permission is "${CAN_READ}"`);
    const existing = await grants(tx, fields.head_uuid ?? '', fields.tail_uuid ?? '').executeTakeFirst();
    if (existing) return existing;
  } else if (fields.head_uuid && isUuid(fields.head_uuid, 'collection')) {
    await getCollection(tx, actor, fields.head_uuid);
  }
  const row = { ...newRecord(tx, 'link', actor), ...fields };
  await tx.sql.insertInto('links').values(row).execute();
  return row;
}

async function checkGrant(db: Reader, actor: Actor, head: string, tail: string): Promise<void> {
  if (isUuid(head, 'group')) {
    if (!actor.is_admin) throw forbidden("only an admin may change a group's members");
    await getHolder(db, head);
    if (!isUuid(await getHolder(db, tail), 'user')) throw invalid("a group's members are users");
    return;
  }
  const collection = await getCollection(db, actor, head);
  if (collection.owner_uuid !== actor.uuid && !actor.is_admin)
    throw forbidden(`only its owner may share collection ${head}`);
  if ((await getHolder(db, tail)) !== tail) throw invalid('tail_uuid: expected the uuid of a user or a group');
}

function grants(db: Reader, head: string, tail: string) {
  return db.sql
    .selectFrom('links')
    .selectAll()
    .where('link_class', '=', PERMISSION)
    .where('head_uuid', '=', head)
    .where('tail_uuid', '=', tail);
}

/** Gives or takes back access to a collection, or membership of a group. `holder` is a user's or a group's name. */
export async function setGrant(
  tx: Writer,
  actor: Actor,
  head: string,
  holder: string,
  granted: boolean,
): Promise<void> {
  const tail = await getHolder(tx, holder);
  const link = await addLink(tx, actor, {
    link_class: PERMISSION,
    name: CAN_READ,
    head_uuid: head,
    tail_uuid: tail,
    properties: {},
  });
  if (!granted) await tx.sql.deleteFrom('links').where('uuid', '=', link.uuid).execute();
}

export async function getLink(db: Reader, actor: Actor, uuid: string): Promise<LinkRow> {
  const row = await visibleLinks(db, actor).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no link ${uuid}`);
  return row;
}

export async function removeLink(tx: Writer, actor: Actor, uuid: string): Promise<LinkRow> {
  const row = await getLink(tx, actor, uuid);
  if (row.owner_uuid !== actor.uuid && !actor.is_admin) throw forbidden(`only its owner may remove link ${uuid}`);
  await tx.sql.deleteFrom('links').where('uuid', '=', uuid).execute();
  return row;
}

export function linkView(row: LinkRow): Link {
  return publicFields(linkRecord, { ...row, kind: 'arvados#link' });
}

export function findGroup(db: Reader, nameOrUuid: string): Promise<GroupRow | undefined> {
  const column = isUuid(nameOrUuid, 'group') ? 'uuid' : 'name';
  return db.sql.selectFrom('groups').selectAll().where(column, '=', nameOrUuid).executeTakeFirst();
}

export async function addGroup(tx: Writer, actor: Actor, name: string): Promise<GroupRow> {
  await requireFreeName(tx, 'name', name);
  const row = { ...newRecord(tx, 'group', actor), name, group_class: 'role' as const };
  await tx.sql.insertInto('groups').values(row).execute();
  return row;
}

export function membersOf(db: Reader, groupUuid: string) {
  return db.sql
    .selectFrom('links')
    .innerJoin('users', 'users.uuid', 'links.tail_uuid')
    .select('username')
    .where('link_class', '=', PERMISSION)
    .where('head_uuid', '=', groupUuid)
    .orderBy('username')
    .execute();
}

async function getHolder(db: Reader, nameOrUuid: string): Promise<string> {
  const holder = (await findUser(db, nameOrUuid)) ?? (await findGroup(db, nameOrUuid));
  if (!holder) throw notFound(`there is no user or group ${shown(nameOrUuid)}`);
  return holder.uuid;
}

export async function getVisibleGroup(db: Reader, actor: Actor, uuid: string): Promise<GroupRow> {
  const row = await visibleGroups(db, actor).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no group ${uuid}`);
  return row;
}
