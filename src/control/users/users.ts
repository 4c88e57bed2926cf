import { createHash, timingSafeEqual } from 'node:crypto';
import { isUuid, type RecordType, randomBase36, runnerTokenUuid } from '../../model/ids.js';
import { publicFields, type User, userRecord } from '../../model/records/records.js';
import type { Token } from '../../model/records/tokens.js';
import { forbidden, invalid, notFound } from '../../model/refusal.js';
import { later } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import { fixedQuery, queryByKey } from '../../store/query-by-key.js';
import type { UserRow } from '../../store/tables.js';

export const FIRST_ADMIN = 'admin';
/** An expired token is remembered for this long, so that its user can be told why it is refused. */
const EXPIRED_KEPT_MS = 30 * 86_400_000;

/** The user on whose behalf a call is made, for permission checks. */
export interface Actor extends Pick<UserRow, 'uuid' | 'username' | 'is_admin'> {
  /** The token that is being used, if the call came through the API. */
  token_uuid?: string;
  /** Set when a container is acting for its user. */
  container_uuid?: string;
}

/** Whoever a token stands for. */
export type Principal = (Actor & { role: 'user' }) | { role: 'runner'; uuid: string; name: string };

/** The fields that every record starts with. */
export function newRecord(tx: Writer, type: RecordType, actor: Pick<Actor, 'uuid' | 'token_uuid'>) {
  const now = tx.now();
  return { uuid: tx.newUuid(type), owner_uuid: actor.uuid, created_at: now, modified_at: now, ...signature(actor) };
}

export function signature(actor: Pick<Actor, 'uuid' | 'token_uuid'>) {
  return { modified_by_user_uuid: actor.uuid, modified_by_client_uuid: actor.token_uuid ?? null };
}

/** The user that a new record is for: the actor, unless an admin names another. */
export async function ownerFor(db: Reader, actor: Actor, ownerUuid: string | null | undefined): Promise<Actor> {
  if (!ownerUuid || ownerUuid === actor.uuid) return actor;
  if (!isUuid(ownerUuid, 'user')) throw invalid('owner_uuid: only users own records; Berth has no projects');
  if (!actor.is_admin) throw forbidden('owner_uuid: only an admin may name another user');
  return getUser(db, ownerUuid);
}

export async function addUser(
  tx: Writer,
  username: string,
  isAdmin: boolean,
  account: string | null = null,
): Promise<UserRow> {
  await requireFreeName(tx, 'username', username);
  const now = tx.now();
  const user = {
    uuid: tx.newUuid('user'),
    created_at: now,
    modified_at: now,
    username,
    is_admin: isAdmin,
    account,
    removed_at: null,
  };
  await tx.sql.insertInto('users').values(user).execute();
  return user;
}

/** Containers that exist already keep the account that they have. */
export async function setAccount(tx: Writer, name: string, account: string | null): Promise<UserRow> {
  const user = await getUser(tx, name);
  const changes = { account, modified_at: tx.now() };
  await tx.sql.updateTable('users').set(changes).where('uuid', '=', user.uuid).execute();
  return { ...user, ...changes };
}

const userByUuid = queryByKey(['users'], (sql, uuid) => sql.selectFrom('users').selectAll().where('uuid', '=', uuid));
const userByName = queryByKey(['users'], (sql, name) =>
  sql.selectFrom('users').selectAll().where('username', '=', name),
);

export async function findUser(db: Reader, nameOrUuid: string): Promise<UserRow | undefined> {
  return (await (isUuid(nameOrUuid, 'user') ? userByUuid : userByName)(db, nameOrUuid))[0];
}

export async function getUser(db: Reader, nameOrUuid: string): Promise<UserRow> {
  const user = await findUser(db, nameOrUuid);
  if (!user) throw notFound(`there is no user ${JSON.stringify(nameOrUuid)}`);
  return user;
}

/** A user is never renamed or deleted, and no uuid is given out twice. */
const usernames = new Map<string, string>();

export async function usernameOf(db: Reader, uuid: string): Promise<string> {
  const username = usernames.get(uuid) ?? (await getUser(db, uuid)).username;
  usernames.set(uuid, username);
  return username;
}

/** Nothing new is started or made for a user who has been removed. */
export async function requireActive(db: Reader, { uuid }: Pick<Actor, 'uuid'>): Promise<void> {
  const { username, removed_at } = await getUser(db, uuid);
  if (removed_at) throw invalid(`${username} has been removed; "berth user restore ${username}" undoes that`);
}

export function userView(row: UserRow): User {
  return publicFields(userRecord, { ...row, kind: 'arvados#user' });
}

/** Only a digest is stored, so the token can be shown just this once. */
export async function issueToken(
  tx: Writer,
  ownerUuid: string,
  { purpose = 'api', expires_at = null }: Partial<Pick<Token, 'purpose' | 'expires_at'>> = {},
): Promise<string> {
  const isRunner = isUuid(ownerUuid, 'runner');
  if (isRunner) await revokeTokens(tx, ownerUuid);
  await tx.sql.deleteFrom('tokens').where('expires_at', '<', later(tx.now(), -EXPIRED_KEPT_MS)).execute();
  const uuid = isRunner ? runnerTokenUuid(ownerUuid) : tx.newUuid('token');
  const secret = randomBase36(50);
  await tx.sql
    .insertInto('tokens')
    .values({ uuid, owner_uuid: ownerUuid, secret_sha256: digest(secret), created_at: tx.now(), purpose, expires_at })
    .execute();
  return `v2/${uuid}/${secret}`;
}

export async function revokeTokens(tx: Writer, ownerUuid: string): Promise<void> {
  await tx.sql.deleteFrom('login_codes').where('user_uuid', '=', ownerUuid).execute();
  await tx.sql.deleteFrom('tokens').where('owner_uuid', '=', ownerUuid).execute();
}

/** Users and groups draw on one set of names, so that sharing with a name is never in doubt. */
export async function requireFreeName(db: Reader, field: string, name: string): Promise<void> {
  const group = await db.sql.selectFrom('groups').select('uuid').where('name', '=', name).executeTakeFirst();
  const user = await findUser(db, name);
  const advice = user?.removed_at ? ` by a removed user; "berth user restore ${name}" brings that user back` : '';
  if (group || user) throw invalid(`${field}: ${name} is taken${advice}`);
}

/**
 * A container's API token. The token is derived and not stored, and is valid exactly while a container has this
 * `auth_uuid`.
 */
export function containerToken(db: Reader, authUuid: string): string {
  return `v2/${authUuid}/${db.keyed('container token', authUuid)}`;
}

const liveToken = fixedQuery((sql, secretDigest: string, now: string) =>
  sql
    .selectFrom('tokens')
    .leftJoin('users', 'users.uuid', 'tokens.owner_uuid')
    .leftJoin('runners', 'runners.uuid', 'tokens.owner_uuid')
    .select(['tokens.owner_uuid as uuid', 'tokens.uuid as token_uuid', 'users.username', 'users.is_admin'])
    .select('runners.name')
    .where('secret_sha256', '=', secretDigest)
    .where((eb) => eb('expires_at', 'is', null).or('expires_at', '>', now)),
);

/** Finds whom a token belongs to. Accepts `v2/<uuid>/<secret>` or, for a stored token, the secret alone. */
export async function authenticate(db: Reader, token: string): Promise<Principal | undefined> {
  const { tokenUuid, secret } = partsOf(token);
  const [found] = await liveToken(db, digest(secret), db.now());
  if (!found) return authenticateContainer(db, tokenUuid, secret);
  const { uuid, token_uuid, username, name } = found;
  if (username) return { role: 'user', uuid, token_uuid, username, is_admin: Boolean(found.is_admin) };
  return name ? { role: 'runner', uuid, name } : undefined;
}

/** What to tell the sender of a token that `authenticate` has refused. */
export async function whyRefused(db: Reader, token: string): Promise<string> {
  const row = await db.sql
    .selectFrom('tokens')
    .select('expires_at')
    .where('secret_sha256', '=', digest(partsOf(token).secret))
    .executeTakeFirst();
  return `the token is not valid${row?.expires_at ? `: it expired at ${row.expires_at.slice(0, 19)}Z` : ''}`;
}

function partsOf(token: string): { tokenUuid: string; secret: string } {
  const [, tokenUuid = '', secret = token] = /^v2\/([\w-]*)\/([^/]*)/.exec(token) ?? [];
  return { tokenUuid, secret };
}

const runnerNameOf = fixedQuery((sql, uuid: string) =>
  sql.selectFrom('runners').select('name').where('uuid', '=', uuid),
);

/** A remote runner is known by the uuid in its certificate, for as long as it has a record. */
export async function authenticateRunner(
  db: Reader,
  uuid: string,
): Promise<(Principal & { role: 'runner' }) | undefined> {
  const [runner] = await runnerNameOf(db, uuid);
  return runner && { role: 'runner', uuid, name: runner.name };
}

/** A container acts as its user, but never as an admin. */
async function authenticateContainer(db: Reader, authUuid: string, secret: string): Promise<Principal | undefined> {
  const [given, expected] = [`v2/${authUuid}/${secret}`, containerToken(db, authUuid)];
  if (!timingSafeEqual(Buffer.from(digest(given)), Buffer.from(digest(expected)))) return undefined;
  const found = await db.sql
    .selectFrom('containers')
    .innerJoin('users', 'users.uuid', 'containers.runtime_user_uuid')
    .select(['users.uuid', 'username', 'containers.uuid as container_uuid'])
    .where('auth_uuid', '=', authUuid)
    .where('users.removed_at', 'is', null)
    .executeTakeFirst();
  return found && { ...found, role: 'user', is_admin: false, token_uuid: authUuid };
}

function digest(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}
