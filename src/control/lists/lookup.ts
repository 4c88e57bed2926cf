import { isUuid, UUID_PATTERN } from '../../model/ids.js';
import { invalid, notFound } from '../../model/refusal.js';
import { shown } from '../../model/validation.js';
import type { Reader } from '../../store/database.js';
import type { Actor } from '../users/users.js';
import { visibleBatches, visibleCollections, visibleRequests } from '../users/visibility.js';

const MIN_SUFFIX_LENGTH = 3;

const SOURCES = { request: visibleRequests, collection: visibleCollections, batch: visibleBatches };
export type Findable = keyof typeof SOURCES;
type Rows = ReturnType<typeof visibleRequests>;

/**
 * The uuid that an id stands for: a uuid, a name, or the end of a uuid. A name means the actor's newest record
 * of that name. A container's uuid stands for the newest request that it was assigned to.
 */
export async function lookUp(db: Reader, actor: Actor, id: string, types: readonly Findable[]): Promise<string> {
  // Only columns that all the tables have are used below.
  const sources = types.map((type) => (SOURCES[type](db, actor) as Rows).select('uuid'));
  type Source = (typeof sources)[number];
  const assigned = db.sql.selectFrom('attempts').select('request_uuid').where('container_uuid', '=', id);
  const stages = [
    (rows: Source) => UUID_PATTERN.test(id) && rows.where('uuid', '=', id),
    (rows: Source) => isUuid(id, 'container') && rows.where('uuid', 'in', assigned),
    (rows: Source) => rows.where('name', '=', id).where('owner_uuid', '=', actor.uuid),
    (rows: Source) => rows.where('name', '=', id),
  ];
  for (const stage of stages) {
    for (const [index, source] of sources.entries()) {
      const narrowed = stage(source);
      // Uploading the same content again only updates the existing collection's `modified_at`, so collections are
      // ordered by that.
      const age = types[index] === 'collection' ? 'modified_at' : 'created_at';
      const found = narrowed && (await narrowed.orderBy(age, 'desc').limit(1).executeTakeFirst());
      if (found) return found.uuid;
    }
  }

  const matches: string[] = [];
  for (const source of id.length >= MIN_SUFFIX_LENGTH && /^[0-9a-z-]+$/.test(id) ? sources : []) {
    matches.push(...(await source.where('uuid', 'like', `%${id}`).limit(3).execute()).map(({ uuid }) => uuid));
  }
  const [match, ...others] = matches;
  if (!match) throw notFound(`there is no ${types.join(' or ')} ${shown(id)}`);
  if (others.length > 0) throw invalid(`${shown(id)} is the end of more than one uuid: ${matches.join(', ')}`);
  return match;
}
