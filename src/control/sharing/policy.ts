import {
  type EffectiveLimits,
  effectiveLimits,
  NO_POLICY,
  type Sharing,
  setsLimit,
} from '../../model/sharing/limits.js';
import { type Reader, readSetting, type Sql } from '../../store/database.js';
import { queryByKey } from '../../store/query-by-key.js';

export const POLICY_SETTING = 'policy';

/** The last good policy is in the database, so that it outlasts a restart and every control process has the same. */
export interface StoredPolicy {
  path: string;
  sharing: Sharing;
  /** Why the current policy file was refused, if it was. */
  problem: string | null;
}

export async function findPolicy(db: Pick<Reader, 'sql'>): Promise<StoredPolicy | undefined> {
  const value = await readSetting(db, POLICY_SETTING);
  return value === undefined ? undefined : JSON.parse(value);
}

export async function sharingOf(db: Reader): Promise<Sharing> {
  return (await findPolicy(db))?.sharing ?? NO_POLICY;
}

function memberships(sql: Sql, users: readonly string[]) {
  return sql
    .selectFrom('users')
    .leftJoin('links', (join) =>
      join
        .onRef('links.tail_uuid', '=', 'users.uuid')
        .on('links.link_class', '=', 'permission')
        .on('links.head_uuid', 'in', sql.selectFrom('groups').select('uuid')),
    )
    .leftJoin('groups', 'groups.uuid', 'links.head_uuid')
    .select(['users.uuid', 'username', 'is_admin', 'groups.name'])
    .where((eb) => eb.or([eb('users.uuid', 'in', users), eb('username', 'in', users)]))
    .orderBy('groups.name');
}

const membershipsOfOne = queryByKey(['users', 'links', 'groups'], (sql, user) => memberships(sql, [user]));

export type UserEffectiveLimits = EffectiveLimits & { uuid: string | null };

/**
 * The effective limits of users, given by uuid or name. An unmanaged container's owner needs no account. Admins are in
 * the group "admin".
 */
export async function effectiveLimitsByUser(
  db: Reader,
  users: readonly string[],
  sharing: Sharing,
): Promise<Map<string, UserEffectiveLimits>> {
  const [only] = users;
  const rows = await (only && users.length === 1 ? membershipsOfOne(db, only) : memberships(db.sql, users).execute());
  const now = db.now();
  return new Map(
    users.map((user) => {
      const own = rows.filter(({ uuid, username }) => uuid === user || username === user);
      const groups = [...own.flatMap(({ name }) => name ?? []), ...(own[0]?.is_admin ? ['admin'] : [])];
      return [user, { ...effectiveLimits(sharing, own[0]?.username ?? user, groups, now), uuid: own[0]?.uuid ?? null }];
    }),
  );
}

export async function effectiveLimitsOf(db: Reader, user: string): Promise<UserEffectiveLimits> {
  return (await effectiveLimitsByUser(db, [user], await sharingOf(db))).get(user) as UserEffectiveLimits;
}

/** One limit of a user. This reads only the policy if that sets the limit for nobody. */
export async function findLimit(
  db: Reader,
  user: string,
  name: 'max_storage' | 'output_lifetime',
): Promise<number | null> {
  const sharing = await sharingOf(db);
  if (!setsLimit(sharing, name)) return null;
  return (await effectiveLimitsByUser(db, [user], sharing)).get(user)?.limits[name] ?? null;
}
