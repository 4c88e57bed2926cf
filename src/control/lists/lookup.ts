import { isUuid, UUID_PATTERN } from '../../model/ids.js';
import { invalid, notFound } from '../../model/refusal.js';
import { shown } from '../../model/validation.js';
import type { Reader } from '../../store/database.js';
import type { Actor } from '../users/users.js';
import { visibleBatches, visibleCollections, visibleRequests } from '../users/visibility.js';

const MIN_SUFFIX_LENGTH = 3;
/** A mistyped name does not end a uuid of this length by chance, even among millions of records. */
const MIN_FOREIGN_SUFFIX_LENGTH = 7;

const SOURCES = { request: visibleRequests, collection: visibleCollections, batch: visibleBatches };
export type Findable = keyof typeof SOURCES;

/** Callers use only columns that all the tables have. */
export const visibleRows = (db: Reader, actor: Actor, type: Findable) =>
  SOURCES[type](db, actor) as ReturnType<typeof visibleRequests>;
type Rows = ReturnType<typeof visibleRows>;

export interface Found {
  uuid: string;
  /** Set if the id was a name. */
  named?: { name: string; owner_uuid: string };
}

/**
 * The record that an id stands for: a uuid, a name, `USER/NAME`, a job's number, or the end of a uuid. A name means the actor's newest
 * record of that name, for an admin too. A container's uuid stands for the newest request that it was assigned to.
 */
export async function lookUp(db: Reader, actor: Actor, id: string, types: readonly Findable[]): Promise<Found> {
  const found =
    (await byUuid(db, actor, id, types)) ??
    (await byName(db, actor, id, types)) ??
    (await byNumber(db, actor, id, types));
  if (found) return found;

  // A known name never falls through to the end of a uuid.
  const missing = `there is no ${types.join(' or ')} ${shown(id)}`;
  const hint = (await batchHint(db, actor, id, types)) ?? (await ownerHint(db, actor, id, types));
  if (hint) throw notFound(`${missing}${hint}`);

  const isShort = id.length < MIN_FOREIGN_SUFFIX_LENGTH;
  const matches = await endingIn(db, isShort ? asUser(actor) : actor, id, types);
  const [uuid, ...others] = matches;
  if (others.length > 0) throw invalid(`${shown(id)} is the end of more than one uuid: ${matches.join(', ')}`);
  if (uuid) return { uuid };
  const [foreign] = isShort && actor.is_admin ? await endingIn(db, actor, id, types) : [];
  throw notFound(foreign ? `${missing} of yours; for another user's ${foreign}, give that whole uuid` : missing);
}

const asUser = (actor: Actor): Actor => ({ ...actor, is_admin: false });

async function newest(db: Reader, actor: Actor, types: readonly Findable[], narrow: (rows: Rows) => Rows) {
  for (const type of types) {
    // Uploading the same content again only updates the existing collection's `modified_at`.
    const row = await narrow(visibleRows(db, actor, type))
      .select(['uuid', 'name', 'owner_uuid'])
      .orderBy(type === 'collection' ? 'modified_at' : 'created_at', 'desc')
      .limit(1)
      .executeTakeFirst();
    if (row) return row;
  }
  return undefined;
}

async function byUuid(db: Reader, actor: Actor, id: string, types: readonly Findable[]): Promise<Found | undefined> {
  if (!UUID_PATTERN.test(id)) return undefined;
  const assigned = db.sql.selectFrom('attempts').select('request_uuid').where('container_uuid', '=', id);
  const row = await newest(db, actor, types, (rows) =>
    isUuid(id, 'container') ? rows.where('uuid', 'in', assigned) : rows.where('uuid', '=', id),
  );
  return row && { uuid: row.uuid };
}

async function byName(db: Reader, actor: Actor, id: string, types: readonly Findable[]): Promise<Found | undefined> {
  const among = (...wanted: Findable[]) => types.filter((type) => wanted.includes(type));
  const own = (rows: Rows) => rows.where('name', '=', id).where('owner_uuid', '=', actor.uuid);
  const [, username, name] = /^([^/]+)\/(.+)$/s.exec(id) ?? [];
  const theirs = (rows: Rows) =>
    rows
      .where('name', '=', String(name))
      .where('owner_uuid', 'in', db.sql.selectFrom('users').select('uuid').where('username', '=', String(username)));
  const row =
    (await newest(db, actor, among('request', 'collection'), own)) ??
    (await newest(db, asUser(actor), among('collection'), (shared) => shared.where('name', '=', id))) ??
    (await newest(db, actor, among('batch'), own)) ??
    (name ? await newest(db, actor, types, theirs) : undefined);
  return row && { uuid: row.uuid, named: { name: String(row.name), owner_uuid: row.owner_uuid } };
}

/** The number of a multi-node job stands for its first node. */
async function byNumber(db: Reader, actor: Actor, id: string, types: readonly Findable[]): Promise<Found | undefined> {
  if (!types.includes('request') || !/^[1-9]\d{0,14}$/.test(id)) return undefined;
  const numbered = visibleRequests(db, asUser(actor)).select('uuid').where('job_number', '=', Number(id));
  return numbered.orderBy('node_rank').limit(1).executeTakeFirst();
}

async function batchHint(db: Reader, actor: Actor, id: string, types: readonly Findable[]) {
  if (types.includes('batch')) return undefined;
  const batch = (await byUuid(db, actor, id, ['batch'])) ?? (await byName(db, actor, id, ['batch']));
  return batch && `: that is a batch, and this takes one job; "berth ps ${batch.uuid}" lists its jobs`;
}

/** Only an admin sees records that a bare name does not reach. */
async function ownerHint(db: Reader, actor: Actor, id: string, types: readonly Findable[]) {
  if (!actor.is_admin) return undefined;
  const owners = new Set<string>();
  for (const type of types) {
    const named = visibleRows(db, actor, type).select('owner_uuid').where('name', '=', id);
    const users = db.sql.selectFrom('users').select('username').where('uuid', 'in', named);
    for (const { username } of await users.orderBy('username').limit(5).execute()) owners.add(username);
  }
  const ids = [...owners].map((username) => JSON.stringify(`${username}/${id}`));
  return ids.length > 0 ? ` of yours; name another user's as ${ids.join(' or ')}` : undefined;
}

async function endingIn(db: Reader, actor: Actor, id: string, types: readonly Findable[]): Promise<string[]> {
  if (id.length < MIN_SUFFIX_LENGTH || !/^[0-9a-z-]+$/.test(id)) return [];
  const uuids: string[] = [];
  for (const type of types) {
    const rows = await visibleRows(db, actor, type).select('uuid').where('uuid', 'like', `%${id}`).limit(3).execute();
    uuids.push(...rows.map(({ uuid }) => uuid));
  }
  return uuids;
}
