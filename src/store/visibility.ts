import type { Reader } from './database.js';
import type { Actor } from './users.js';

// Who may read what. Every read on a user's behalf starts from one of these queries.

export function visibleRequests(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('container_requests');
  return actor.is_admin ? all : all.where('owner_uuid', '=', actor.uuid);
}

/** A container is readable through any request that it has ever been assigned to. */
export function visibleContainers(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('containers');
  if (actor.is_admin) return all;
  return all.where(({ exists, selectFrom }) =>
    exists(
      selectFrom('attempts')
        .innerJoin('container_requests as request', 'request.uuid', 'attempts.request_uuid')
        .select('attempts.number')
        .whereRef('attempts.container_uuid', '=', 'containers.uuid')
        .where('request.owner_uuid', '=', actor.uuid),
    ),
  );
}

export function visibleCollections(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('collections');
  return actor.is_admin ? all : all.where('owner_uuid', '=', actor.uuid);
}

export function visibleUsers(db: Reader, actor: Actor) {
  const all = db.sql.selectFrom('users');
  return actor.is_admin ? all : all.where('uuid', '=', actor.uuid);
}

/** Content is readable through a collection that has it, or a container that made it. */
export async function mayReadContent(db: Reader, actor: Actor, hash: string): Promise<boolean> {
  const collection = visibleCollections(db, actor).select('uuid').where('portable_data_hash', '=', hash).limit(1);
  if (await collection.executeTakeFirst()) return true;
  const container = visibleContainers(db, actor)
    .select('uuid')
    .where((eb) => eb('output', '=', hash).or('log', '=', hash))
    .limit(1);
  return (await container.executeTakeFirst()) !== undefined;
}
