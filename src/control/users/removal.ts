import { sql } from 'kysely';
import { invalid } from '../../model/refusal.js';
import type { Database, Writer } from '../../store/database.js';
import { writeAndYield } from '../../store/pages.js';
import { recountContents } from '../../store/storage-use.js';
import type { UserRow } from '../../store/tables.js';
import { dispatch } from '../containers/queue.js';
import { listAddresses, releaseAddress } from '../network/reservations.js';
import { loadRequest } from '../requests/rows.js';
import { steerFromApi } from '../requests/steer.js';
import { releaseUnmanaged } from '../sharing/unmanaged.js';
import { dropHold } from '../workspaces/holds.js';
import { listWorkspaces, updateWorkspace } from '../workspaces/records.js';
import { type Actor, FIRST_ADMIN, getUser, requireActive, revokeTokens } from './users.js';
import { IMAGE_HASH, IMAGE_TAG, PERMISSION } from './visibility.js';

/** Rows for one transaction, so that other users' writes go in between. */
const REQUESTS_AT_ONCE = 20;
const ROWS_AT_ONCE = 100;

export interface Removal {
  user: UserRow;
  /** How many requests this call cancelled. */
  cancelled: number;
  /** What the user owned when this call began. */
  collections: number;
  workspaces: number;
}

/**
 * Ends a user's tokens, jobs and workspaces, and frees what they hold. Their data stays theirs unless `heir` takes it.
 * The record stays, since old jobs refer to it. A call that was cut short can be repeated.
 */
export async function removeUser(db: Database, admin: Actor, name: string, heirName?: string): Promise<Removal> {
  const heir = heirName ? await getUser(db, heirName) : undefined;
  const user = await db.write((tx) => markRemoved(tx, admin, name, heir));
  const owner = { ...user, is_admin: false };
  const workspaces = await listWorkspaces(db, owner);
  const { count } = await db.sql
    .selectFrom('collections')
    .select((eb) => eb.fn.countAll().as('count'))
    .where('owner_uuid', '=', user.uuid)
    .executeTakeFirstOrThrow();
  const cancelled = await untilNone(db, (tx) => cancelSome(tx, admin, user));
  await db.write((tx) => releaseHoldings(tx, owner));
  if (heir) {
    await untilNone(db, (tx) => handOnCollections(tx, user, heir));
    await db.write((tx) => handOnTheRest(tx, owner, heir));
  }
  return { user, cancelled, collections: Number(count), workspaces: workspaces.length };
}

/** Lets a removed user back in, with whatever is still theirs. */
export async function restoreUser(tx: Writer, admin: Actor, name: string): Promise<UserRow> {
  const user = await getUser(tx, name);
  if (!user.removed_at) throw invalid(`${user.username} has not been removed`);
  tx.record({ type: 'user.restored', user: user.username, by: admin.username });
  return setRemoved(tx, user, null);
}

async function markRemoved(tx: Writer, admin: Actor, name: string, heir: UserRow | undefined): Promise<UserRow> {
  const user = await getUser(tx, name);
  if (user.uuid === admin.uuid) throw invalid('you cannot remove yourself; ask another admin');
  if (user.username === FIRST_ADMIN) throw invalid(`${FIRST_ADMIN} is Berth's own account, and cannot be removed`);
  if (heir?.uuid === user.uuid) throw invalid(`the data of ${user.username} cannot be given to the same user`);
  if (heir) await requireActive(tx, heir);
  await revokeTokens(tx, user.uuid);
  await tx.sql.deleteFrom('links').where('link_class', '=', PERMISSION).where('tail_uuid', '=', user.uuid).execute();
  if (user.removed_at) return user;
  tx.record({ type: 'user.removed', user: user.username, by: admin.username });
  return setRemoved(tx, user, tx.now());
}

async function setRemoved(tx: Writer, user: UserRow, removed_at: string | null): Promise<UserRow> {
  const changes = { removed_at, modified_at: tx.now() };
  await tx.sql.updateTable('users').set(changes).where('uuid', '=', user.uuid).execute();
  return { ...user, ...changes };
}

/** Repeats a transaction until it finds nothing to do, and returns how much was done. */
async function untilNone(db: Database, work: (tx: Writer) => Promise<number>): Promise<number> {
  for (let total = 0; ; ) {
    const done = await writeAndYield(db, work);
    if (done === 0) return total;
    total += done;
  }
}

/** The newest go first, so that none starts in the room that an older one leaves. */
async function cancelSome(tx: Writer, admin: Actor, user: UserRow): Promise<number> {
  const live = await tx.sql
    .selectFrom('container_requests')
    .select('uuid')
    .where('owner_uuid', '=', user.uuid)
    .where('state', 'in', ['Uncommitted', 'Committed'])
    .orderBy('created_at', 'desc')
    .limit(REQUESTS_AT_ONCE)
    .execute();
  for (const { uuid } of live) await steerFromApi(tx, admin, await loadRequest(tx, uuid), { name: 'cancel' });
  return live.length;
}

/** Frees the GPUs and addresses that the user holds without running anything. */
async function releaseHoldings(tx: Writer, owner: Actor): Promise<void> {
  for (const { uuid } of await listWorkspaces(tx, owner)) await dropHold(tx, uuid);
  const bookings = await tx.sql
    .selectFrom('guests')
    .select('uuid')
    .where('username', '=', owner.username)
    .where('holding', '=', true)
    .where('started_at', 'is', null)
    .execute();
  for (const { uuid } of bookings) await releaseUnmanaged(tx, owner.username, uuid);
  for (const { address, runner, request_uuid, container_uuid } of await listAddresses(tx, owner))
    if (!request_uuid && !container_uuid) await releaseAddress(tx, owner, address, runner);
  await dispatch(tx);
}

/** A name that the heir uses is changed, or the heir's next job could silently read the other collection. */
async function handOnCollections(tx: Writer, user: UserRow, heir: UserRow): Promise<number> {
  const some = await tx.sql
    .selectFrom('collections')
    .select(['uuid', 'owner_uuid', 'portable_data_hash'])
    .where('owner_uuid', '=', user.uuid)
    .limit(ROWS_AT_ONCE)
    .execute();
  if (some.length === 0) return 0;
  const rows = tx.sql.updateTable('collections').where(
    'uuid',
    'in',
    some.map(({ uuid }) => uuid),
  );
  const namesake = tx.sql
    .selectFrom('collections as own')
    .select('own.uuid')
    .where('own.owner_uuid', '=', heir.uuid)
    .where(sql<boolean>`own.name = collections.name`);
  await rows
    .set({ name: sql`name || ${` (from ${user.username})`}` })
    .where((eb) => eb.exists(namesake))
    .execute();
  await rows.set({ owner_uuid: heir.uuid }).execute();
  await recountContents(tx, [...some, ...some.map((row) => ({ ...row, owner_uuid: heir.uuid }))]);
  return some.length;
}

/** Every image gets a prefix, since a name such as `python:3` would otherwise change what the heir's jobs run. */
async function handOnTheRest(tx: Writer, owner: Actor, heir: UserRow): Promise<void> {
  const links = tx.sql.updateTable('links').where('owner_uuid', '=', owner.uuid);
  await links
    .set({ name: sql`${`${owner.username.toLowerCase()}/`} || name` })
    .where('link_class', '=', IMAGE_TAG)
    .execute();
  await links.set({ owner_uuid: heir.uuid }).where('link_class', 'in', [IMAGE_TAG, IMAGE_HASH]).execute();
  const taken = new Set((await listWorkspaces(tx, { ...heir, is_admin: false })).map(({ name }) => name));
  for (const row of await listWorkspaces(tx, owner)) {
    const name = taken.has(row.name) ? `${row.name.slice(0, 40)}-${row.uuid.slice(-7)}` : row.name;
    await updateWorkspace(tx, row, { owner_uuid: heir.uuid, name, spec: { ...row.spec, name } });
  }
  tx.record({ type: 'user.handed_on', user: heir.username, from: owner.username });
}
