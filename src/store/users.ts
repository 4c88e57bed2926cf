import { createHash } from 'node:crypto';
import { isUuid, randomBase36 } from '../model/ids.js';
import { publicFields, type User, userRecord } from '../model/records.js';
import { invalid, notFound } from '../model/refusal.js';
import type { Reader, Writer } from './database.js';
import type { UserRow } from './tables.js';

export const FIRST_ADMIN = 'admin';

/** A person, as far as permissions go. */
export type Actor = Pick<UserRow, 'uuid' | 'username' | 'is_admin'>;

/** Whoever a token stands for. */
export type Principal = (Actor & { role: 'user' }) | { role: 'runner'; uuid: string; name: string };

export async function addUser(tx: Writer, username: string, isAdmin: boolean): Promise<UserRow> {
  if (await findUser(tx, username)) throw invalid(`username: ${username} is taken`);
  const now = tx.now();
  const user = { uuid: tx.newUuid('user'), created_at: now, modified_at: now, username, is_admin: isAdmin };
  await tx.sql.insertInto('users').values(user).execute();
  return user;
}

export function findUser(db: Reader, nameOrUuid: string): Promise<UserRow | undefined> {
  const column = isUuid(nameOrUuid, 'user') ? 'uuid' : 'username';
  return db.sql.selectFrom('users').selectAll().where(column, '=', nameOrUuid).executeTakeFirst();
}

export async function getUser(db: Reader, nameOrUuid: string): Promise<UserRow> {
  const user = await findUser(db, nameOrUuid);
  if (!user) throw notFound(`there is no user ${JSON.stringify(nameOrUuid)}`);
  return user;
}

export function userView(row: UserRow): User {
  return publicFields(userRecord, { ...row, kind: 'arvados#user' });
}

/** Only a digest is stored, so the token can be shown just this once. */
export async function issueToken(tx: Writer, ownerUuid: string): Promise<string> {
  const uuid = tx.newUuid('token');
  const secret = randomBase36(50);
  await tx.sql
    .insertInto('tokens')
    .values({ uuid, owner_uuid: ownerUuid, secret_sha256: digest(secret), created_at: tx.now() })
    .execute();
  return `v2/${uuid}/${secret}`;
}

export async function revokeTokens(tx: Writer, ownerUuid: string): Promise<void> {
  await tx.sql.deleteFrom('tokens').where('owner_uuid', '=', ownerUuid).execute();
}

/** Takes `v2/<uuid>/<secret>` or the secret alone. */
export async function authenticate(db: Reader, token: string): Promise<Principal | undefined> {
  const secret = token.startsWith('v2/') ? (token.split('/')[2] ?? '') : token;
  const found = await db.sql
    .selectFrom('tokens')
    .leftJoin('users', 'users.uuid', 'tokens.owner_uuid')
    .leftJoin('runners', 'runners.uuid', 'tokens.owner_uuid')
    .select(['tokens.owner_uuid as uuid', 'users.username', 'users.is_admin', 'runners.name'])
    .where('secret_sha256', '=', digest(secret))
    .executeTakeFirst();
  if (found?.username) return { role: 'user', uuid: found.uuid, username: found.username, is_admin: !!found.is_admin };
  return found?.name ? { role: 'runner', uuid: found.uuid, name: found.name } : undefined;
}

function digest(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}
