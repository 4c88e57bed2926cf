import { isOnRunner } from '../../model/requests/states.js';
import type { Account } from '../../model/scheduling/queued.js';
import { accrued, costOf, decayed, totalOf } from '../../model/scheduling/quota.js';
import type { Sharing } from '../../model/sharing/limits.js';
import type { Interval } from '../../model/sharing/usage.js';
import type { Reader, Writer } from '../../store/database.js';
import { fixedQuery } from '../../store/query-by-key.js';
import { storedBytesOf } from '../../store/storage-use.js';
import { attachedRequests, loadContainer } from '../containers/rows.js';
import { getUser } from '../users/users.js';
import { effectiveLimitsByUser, sharingOf } from './policy.js';

const openIntervalsOf = fixedQuery((sql, containerUuid: string) =>
  sql.selectFrom('intervals').selectAll().where('container_uuid', '=', containerUuid).where('ended_at', 'is', null),
);
const recentUseOf = fixedQuery((sql, username: string) =>
  sql.selectFrom('recent_use').selectAll().where('username', '=', username),
);

/** Each user's limits, what they hold, and their recent use. Users are given by uuid or name. */
export async function accountsOf(
  db: Reader,
  users: readonly string[],
  sharing: Sharing,
): Promise<Map<string, Account>> {
  // PostgreSQL refuses an empty `in ()`.
  if (users.length === 0) return new Map();
  const effectiveByUser = await effectiveLimitsByUser(db, users, sharing);
  const names = [...effectiveByUser.values()].map(({ user }) => user);
  const open = await db.sql
    .selectFrom('intervals')
    .select(['username', 'millicores', 'ram', 'milligpus', 'started_at'])
    .where('ended_at', 'is', null)
    .where('paying', '=', true)
    .where('username', 'in', names)
    .execute();
  const past = await db.sql.selectFrom('recent_use').selectAll().where('username', 'in', names).execute();
  const stored = new Map<string, number>();
  for (const { uuid, user, limits } of effectiveByUser.values())
    if (uuid && limits.max_storage !== null) stored.set(user, await storedBytesOf(db, uuid));
  const [now, halfLife] = [db.now(), sharing.fair_share_half_life];
  return new Map(
    [...effectiveByUser].map(([key, { user, limits }]) => {
      const own = open.filter(({ username }) => username === user);
      const before = past.find(({ username }) => username === user);
      const recent = own.reduce(
        (sum, interval) => sum + accrued(costOf(interval), interval.started_at, now, halfLife),
        before ? decayed(before.amount, before.counted_at, now, halfLife) : 0,
      );
      const held = totalOf(own.map((interval) => ({ ...interval, containers: 1 })));
      return [key, { limits, held, recent, stored: stored.get(user) ?? 0, promotedAt: before?.promoted_at ?? null }];
    }),
  );
}

/** Records that one of the user's jobs has started from the first place that a long wait had given it. */
export async function notePromotion(tx: Writer, userUuid: string): Promise<void> {
  const [{ username }, now] = [await getUser(tx, userUuid), tx.now()];
  await tx.sql
    .insertInto('recent_use')
    .values({ username, amount: 0, counted_at: now, promoted_at: now })
    .onConflict((conflict) => conflict.column('username').doUpdateSet({ promoted_at: now }))
    .execute();
}

type Claim = Omit<Interval, 'container_uuid' | 'user_uuid' | 'username' | 'group_name' | 'started_at' | 'ended_at'> & {
  user: string;
};

/**
 * Makes a container's open accounting intervals match the claims. Unchanged intervals stay open, the others end now,
 * and each new claim opens one.
 */
export async function keepIntervals(
  tx: Writer,
  container_uuid: string,
  claimsFor: (open: Interval[]) => Claim[],
): Promise<void> {
  const open = await openIntervalsOf(tx, container_uuid);
  const claims = claimsFor(open);
  const isSame = (interval: Interval, claim: Claim) =>
    [interval.user_uuid, interval.username].includes(claim.user) &&
    (['request_uuid', 'priority', 'state', 'paying', 'milligpus'] as const).every(
      (key) => interval[key] === claim[key],
    );
  const ended = open.filter((interval) => !claims.some((claim) => isSame(interval, claim)));
  const begun = claims.filter((claim) => !open.some((interval) => isSame(interval, claim)));
  if (ended.length + begun.length === 0) return;

  const [sharing, now] = [await sharingOf(tx), tx.now()];
  for (const interval of ended) {
    await tx.sql.updateTable('intervals').set({ ended_at: now }).where('id', '=', interval.id).execute();
    if (interval.paying) await charge(tx, interval, now, sharing.fair_share_half_life);
  }
  for (const { user, ...claim } of begun) {
    const effective = (await effectiveLimitsByUser(tx, [user], sharing)).get(user);
    const who = {
      user_uuid: effective?.uuid ?? null,
      username: String(effective?.user),
      group_name: String(effective?.group),
    };
    await tx.sql
      .insertInto('intervals')
      .values({ ...claim, ...who, id: tx.newUuid('interval'), container_uuid, started_at: now, ended_at: null })
      .execute();
  }
}

async function charge(tx: Writer, interval: Interval, now: string, halfLife: number): Promise<void> {
  const { username } = interval;
  const [before] = await recentUseOf(tx, username);
  const amount =
    accrued(costOf(interval), interval.started_at, now, halfLife) +
    (before ? decayed(before.amount, before.counted_at, now, halfLife) : 0);
  await tx.sql
    .insertInto('recent_use')
    .values({ username, amount, counted_at: now, promoted_at: null })
    .onConflict((conflict) => conflict.column('username').doUpdateSet({ amount, counted_at: now }))
    .execute();
}

/**
 * Updates a container's accounting intervals. Call this when the container's state, or one of its requests, has
 * changed.
 */
export async function accountFor(tx: Writer, uuid: string): Promise<void> {
  const { state, millicores, ram, milligpus, runtime_user_uuid: payer, exited_at } = await loadContainer(tx, uuid);
  const holding = { state, millicores, ram, milligpus };
  if (!isOnRunner(holding.state) || exited_at) return keepIntervals(tx, uuid, () => []);
  const requests = (await attachedRequests(tx, uuid)).filter(({ state }) => state === 'Committed');
  const paid = requests.find(({ owner_uuid }) => owner_uuid === payer);
  await keepIntervals(tx, uuid, (open) => [
    ...requests.map((request) => ({
      ...holding,
      user: request.owner_uuid,
      request_uuid: request.uuid,
      priority: request.priority,
      paying: request === paid,
    })),
    // A container whose last request has left holds its resources until it stops, so its last payer is still charged.
    ...(paid
      ? []
      : [
          {
            ...holding,
            user: payer,
            request_uuid: open.find(({ paying }) => paying)?.request_uuid ?? null,
            priority: 0,
            paying: true,
          },
        ]),
  ]);
}
