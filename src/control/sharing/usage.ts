import { publicFields } from '../../model/records/records.js';
import { QUOTAS, secondsBetween } from '../../model/scheduling/quota.js';
import { intervalRecord, periodOf, type Usage, type UsageQuery, type UserLimits } from '../../model/sharing/usage.js';
import { later } from '../../model/time.js';
import { GIB } from '../../model/units.js';
import { inBatches, type Reader } from '../../store/database.js';
import { pages } from '../../store/pages.js';
import { storedBytesOf } from '../../store/storage-use.js';
import { yieldToOthers } from '../../streams/time-slices.js';
import type { Actor } from '../users/users.js';
import { accountsOf } from './accounts.js';
import { effectiveLimitsByUser, findPolicy, sharingOf } from './policy.js';

const HOUR_MS = 3600_000;
const ROWS_PER_PAGE = 2000;
const USERS_AT_ONCE = 50;
const DEFAULT_SPAN_MS = 30 * 24 * HOUR_MS;

/**
 * Usage totals: everybody's for an admin, and otherwise the actor's own. Hours saved by reuse count at the time of the
 * reusing request.
 */
export async function usageOf(db: Reader, actor: Actor, { by, per, ...span }: UsageQuery): Promise<Usage[]> {
  const now = db.now();
  const until = span.until && span.until < now ? span.until : now;
  const since = span.since ?? later(until, -DEFAULT_SPAN_MS);
  const totals = new Map<string, Usage>();
  function totalAt(moment: number, name: string): Usage {
    const period = per ? new Date(periodOf(moment, per)[0]).toISOString().slice(0, 10) : since.slice(0, 10);
    const total = totals.get(`${period} ${name}`) ?? {
      period,
      name,
      core_hours: 0,
      gpu_hours: 0,
      gib_hours: 0,
      saved_core_hours: 0,
      saved_gpu_hours: 0,
    };
    totals.set(`${period} ${name}`, total);
    return total;
  }

  for await (const { username, group_name, millicores, ram, milligpus, started_at, ended_at } of paidIntervals(
    db,
    actor,
    since,
    until,
  )) {
    const end = Math.min(Date.parse(ended_at ?? until), Date.parse(until));
    for (let from = Math.max(Date.parse(started_at), Date.parse(since)); from < end; ) {
      const to = per ? Math.min(periodOf(from, per)[1], end) : end;
      const [total, hours] = [totalAt(from, by === 'user' ? username : group_name), (to - from) / HOUR_MS];
      total.core_hours += (hours * millicores) / 1000;
      total.gpu_hours += (hours * milligpus) / 1000;
      total.gib_hours += (hours * ram) / GIB;
      from = to;
    }
  }

  const reuses = await db.sql
    .selectFrom('container_requests as r')
    .innerJoin('attempts as a', (join) =>
      join.onRef('a.request_uuid', '=', 'r.uuid').onRef('a.container_uuid', '=', 'r.container_uuid'),
    )
    .innerJoin('containers as c', 'c.uuid', 'a.container_uuid')
    .select(['r.owner_uuid', 'r.created_at', 'c.millicores', 'c.milligpus', 'c.started_at', 'c.finished_at'])
    .where('a.reused', '=', true)
    .where('r.outcome', '=', 'succeeded')
    .where('r.created_at', '>=', since)
    .where('r.created_at', '<', until)
    .$if(!actor.is_admin, (rows) => rows.where('r.owner_uuid', '=', actor.uuid))
    .execute();
  const owners =
    reuses.length > 0
      ? await effectiveLimitsByUser(db, [...new Set(reuses.map(({ owner_uuid }) => owner_uuid))], await sharingOf(db))
      : undefined;
  for (const { owner_uuid, created_at, millicores, milligpus, started_at, finished_at } of reuses) {
    const total = totalAt(Date.parse(created_at), String(owners?.get(owner_uuid)?.[by]));
    const hours = secondsBetween(String(started_at), String(finished_at)) / 3600;
    total.saved_core_hours += (hours * millicores) / 1000;
    total.saved_gpu_hours += (hours * milligpus) / 1000;
  }
  return [...totals].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, total]) => total);
}

export async function limitsOf(db: Reader, username: string): Promise<UserLimits> {
  return (await limitsOfUsers(db, [username]))[0] as UserLimits;
}

/** The limits of all users, by name, with those who were removed. */
export async function everybodysLimits(db: Reader) {
  const users = await db.sql.selectFrom('users').selectAll().orderBy('username').execute();
  const items = [];
  for (const batch of inBatches(users, USERS_AT_ONCE)) {
    await yieldToOthers();
    const limits = await limitsOfUsers(
      db,
      batch.map(({ username }) => username),
    );
    items.push(
      ...batch.map(({ is_admin, account, removed_at }, at) => ({ ...limits[at], is_admin, account, removed_at })),
    );
  }
  return items;
}

async function limitsOfUsers(db: Reader, usernames: readonly string[]): Promise<UserLimits[]> {
  const [policy, sharing] = [await findPolicy(db), await sharingOf(db)];
  const accounts = await accountsOf(db, usernames, sharing);
  const found: UserLimits[] = [];
  for (const [key, { uuid, user, group, limits, sources }] of await effectiveLimitsByUser(db, usernames, sharing)) {
    const stored = uuid ? await storedBytesOf(db, uuid) : 0;
    const held = accounts.get(key)?.held;
    found.push({
      user,
      group,
      limits: Object.entries(limits).map(([name, value]) => {
        const quota = QUOTAS.find((other) => other.name === name);
        return {
          name,
          value: value ?? 'unlimited',
          used: name === 'max_storage' ? stored : quota && held ? held[quota.of] / quota.unit : null,
          source: String(sources[name]),
        };
      }),
      policy_problem: policy?.problem ?? null,
    });
  }
  return found;
}

/** Years of use can be millions of rows, so they are read a page at a time. */
async function* paidIntervals(db: Reader, actor: Actor, since: string, until: string) {
  const paid = db.sql
    .selectFrom('intervals')
    .select(['id', 'username', 'group_name', 'millicores', 'ram', 'milligpus', 'started_at', 'ended_at'])
    .where('paying', '=', true)
    .where('started_at', '<', until)
    .$if(!actor.is_admin, (rows) => rows.where('username', '=', actor.username));
  const open = await paid.where('ended_at', 'is', null).execute();
  yield* open;
  // One of the open intervals may end between two pages.
  const counted = new Set(open.map(({ id }) => id));
  const after = (last: (typeof open)[number] | undefined) =>
    paid
      .where('ended_at', '>=', last?.ended_at ?? since)
      .where((eb) => (last ? eb('ended_at', '>', last.ended_at).or('id', '>', last.id) : eb('ended_at', '>', since)))
      .orderBy('ended_at')
      .orderBy('id')
      .limit(ROWS_PER_PAGE)
      .execute();
  for await (const page of pages(after)) yield* page.filter(({ id }) => !counted.has(id));
}

/** A container's allocation intervals. A user sees only their own, and an admin sees everybody's. */
export async function intervalsOf(db: Reader, actor: Actor, containerUuid: string) {
  const rows = await db.sql
    .selectFrom('intervals')
    .selectAll()
    .where('container_uuid', '=', containerUuid)
    .orderBy('started_at')
    .execute();
  return rows
    .filter(({ user_uuid }) => actor.is_admin || user_uuid === actor.uuid)
    .map((row) => publicFields(intervalRecord, row));
}
