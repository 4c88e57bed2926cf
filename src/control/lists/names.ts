import { sql } from 'kysely';
import type { Reader } from '../../store/database.js';
import type { Actor } from '../users/users.js';
import { type Findable, type Found, visibleRows } from './lookup.js';

const MAX_NAMES = 500;
const MAX_NAMESAKES = 5;

/** The actor's own names that begin with `prefix`, for a shell to complete. */
export async function namesBeginning(db: Reader, actor: Actor, prefix: string, types: readonly Findable[]) {
  const names = new Set<string>();
  for (const type of types) {
    let rows = visibleRows(db, actor, type)
      .select('name')
      .distinct()
      .where('owner_uuid', '=', actor.uuid)
      .where('name', '!=', '')
      .where(sql<string>`substr(name, 1, ${sql.lit([...prefix].length)})`, '=', prefix);
    // The jobs of a sweep, and the collections that Berth names, would crowd out the rest.
    if (type === 'request' && !prefix.includes('['))
      rows = rows.where((eb) => eb('batch_uuid', 'is', null).or('name', 'not like', '%]'));
    if (type === 'collection') rows = rows.where('name', 'not like', 'Container % for request %');
    const first = await rows.orderBy('name').limit(MAX_NAMES).execute();
    // A shell inserts what all the names have in common, so a list that is cut short needs the last name too.
    const last = first.length < MAX_NAMES ? [] : await rows.orderBy('name', 'desc').limit(1).execute();
    for (const { name } of [...first, ...last]) names.add(String(name));
  }
  return [...names];
}

/** The newest other requests and batches that have the same name and owner, and are unfinished. */
export async function unfinishedNamesakes(db: Reader, actor: Actor, { uuid, named }: Found): Promise<string[]> {
  if (!named) return [];
  const others = (type: Findable) =>
    visibleRows(db, actor, type)
      .select('uuid')
      .where('name', '=', named.name)
      .where('owner_uuid', '=', named.owner_uuid)
      .where('uuid', '!=', uuid)
      .orderBy('created_at', 'desc')
      .limit(MAX_NAMESAKES);
  const open = ['Uncommitted', 'Committed'] as const;
  const openBatches = db.sql.selectFrom('container_requests').select('batch_uuid').where('state', 'in', open);
  const requests = await others('request').where('state', 'in', open).execute();
  const batches = await others('batch').where('uuid', 'in', openBatches).execute();
  return [...requests, ...batches].map((row) => row.uuid);
}
