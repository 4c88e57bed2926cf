import { type Expression, type ExpressionBuilder, type SqlBool, sql } from 'kysely';
import { notFound } from '../../model/refusal.js';
import type { Reader } from '../../store/database.js';
import { hasContent } from '../../store/manifests.js';
import type { Tables, UserRow } from '../../store/tables.js';
import type { Actor } from './users.js';

// Who may read what. Every read on a user's behalf starts from one of these queries.

export const PERMISSION = 'permission';
export const IMAGE_TAG = 'docker_image_repo+tag';
export const IMAGE_HASH = 'docker_image_hash';

/**
 * Hides a permission condition from the query planner. One user may own nearly every row, so the caller's filter or
 * order should choose the index. Those indexes include the owner, so on SQLite the check needs no table read.
 * PostgreSQL expects nearly every row to pass a `<>`. For an `=` it would expect few, and sort the whole table.
 */
export const opaque = (condition: Expression<SqlBool>) => sql<SqlBool>`(case when ${condition} then 1 else 0 end) <> 0`;

export function visibleRequests(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('container_requests');
  return actor.is_admin ? all : all.where((eb) => opaque(eb('owner_uuid', '=', actor.uuid)));
}

/** A batch is hidden until all of its requests are stored, so that it never stands for some of them. */
export function visibleBatches(db: Reader, actor: Actor) {
  const all = db.sql
    .selectFrom('batches')
    .where('uuid', 'not in', db.sql.selectFrom('batch_parts').select('batch_uuid'));
  return actor.is_admin ? all : all.where('owner_uuid', '=', actor.uuid);
}

/** A container is readable through any request that it has ever been assigned to. */
export function visibleContainers(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('containers');
  const joined = db.sql.selectFrom('container_readers').select('container_uuid').where('user_uuid', '=', actor.uuid);
  return actor.is_admin ? all : all.where((eb) => opaque(eb('creator_uuid', '=', actor.uuid).or('uuid', 'in', joined)));
}

/** What a permission link gives the user directly: groups, and collections. */
function grantedTo(db: Reader, userUuid: string) {
  return db.sql
    .selectFrom('links')
    .select('head_uuid')
    .where('link_class', '=', PERMISSION)
    .where('tail_uuid', '=', userUuid);
}

function sharedWith(db: Reader, userUuid: string) {
  return db.sql
    .selectFrom('links')
    .select('head_uuid')
    .where('link_class', '=', PERMISSION)
    .where((eb) => eb('tail_uuid', '=', userUuid).or('tail_uuid', 'in', grantedTo(db, userUuid)));
}

/**
 * The collections that the actor owns or that are shared with the actor. `trash` adds those in the trash
 * ('restorable'), or also those past `delete_at` ('any').
 */
export function visibleCollections(db: Reader, actor: Actor, trash: 'hidden' | 'restorable' | 'any' = 'hidden') {
  let rows = db.sql.selectFrom('collections');
  const end = trash === 'hidden' ? 'trash_at' : 'delete_at';
  if (trash !== 'any') rows = rows.where((eb) => opaque(eb(end, 'is', null).or(end, '>', db.now())));
  if (actor.is_admin) return rows;
  return rows.where((eb) => opaque(eb('owner_uuid', '=', actor.uuid).or('uuid', 'in', sharedWith(db, actor.uuid))));
}

export function visibleUsers(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('users');
  return actor.is_admin ? all : all.where('uuid', '=', actor.uuid);
}

export function visibleGroups(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('groups');
  return actor.is_admin ? all : all.where('uuid', 'in', grantedTo(db, actor.uuid));
}

/**
 * The links that the actor may see. A link that names an image is visible to others only if an admin made it and they
 * can read its collection. That applies to admins too, or any user could decide which image an admin's next job runs.
 */
export function visibleLinks(db: Reader, actor: Actor) {
  const admins = db.sql.selectFrom('users').select('uuid').where('is_admin', '=', true);
  const readable = visibleCollections(db, actor).select('uuid').where(sql<SqlBool>`collections.uuid = links.head_uuid`);
  return db.sql.selectFrom('links').where((eb) => {
    const namesImage = eb('link_class', 'in', [IMAGE_TAG, IMAGE_HASH]);
    return eb.or([
      eb('owner_uuid', '=', actor.uuid),
      eb.and([namesImage, eb('owner_uuid', 'in', admins), eb.exists(readable)]),
      actor.is_admin ? eb.not(namesImage) : eb('link_class', '=', PERMISSION).and('tail_uuid', '=', actor.uuid),
    ]);
  });
}

/**
 * The condition that a container's output still exists: an untrashed collection has it, or an attached request has yet
 * to get its output collection.
 */
export function outputExists(db: Reader) {
  return (eb: ExpressionBuilder<Tables, 'containers'>) =>
    eb.or([
      eb('output', 'is', null),
      eb.exists(
        eb
          .selectFrom('collections')
          .select('collections.uuid')
          .whereRef('portable_data_hash', '=', 'containers.output')
          .where((inner) => inner('trash_at', 'is', null).or('trash_at', '>', db.now())),
      ),
      eb.exists(
        eb
          .selectFrom('container_requests')
          .select('attached')
          .whereRef('container_uuid', '=', 'containers.uuid')
          .where('container_requests.state', 'in', ['Uncommitted', 'Committed'])
          .where('attached', '=', true),
      ),
    ]);
}

/** Content is readable through a collection that has it, or a container that made it. */
export async function mayReadContent(
  db: Reader,
  actor: Actor,
  hash: string,
  trash: 'hidden' | 'any',
): Promise<boolean> {
  const containers = visibleContainers(db, actor).select('uuid').limit(1);
  const ways = [
    visibleCollections(db, actor, trash).select('uuid').where('portable_data_hash', '=', hash).limit(1),
    containers.where('log', '=', hash),
    trash === 'any'
      ? containers.where('output', '=', hash)
      : containers.where('output', '=', hash).where(outputExists(db)),
  ];
  for (const way of ways) if (await way.executeTakeFirst()) return hasContent(db, hash);
  return false;
}

/** Every user may see every repository. */
export function visibleRepositories(db: Reader) {
  return db.sql.selectFrom('repositories');
}

export async function getVisibleUser(db: Reader, actor: Actor, uuid: string): Promise<UserRow> {
  const row = await visibleUsers(db, actor).selectAll().where('uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no user ${uuid}`);
  return row;
}
