import type { Token } from '../../model/records/tokens.js';
import { forbidden, invalid, notFound, shown } from '../../model/refusal.js';
import { addSeconds } from '../../model/time.js';
import type { Reader, Writer } from '../../store/database.js';
import { type Actor, getUser, issueToken, requireActive, revokeTokens } from './users.js';

const MAX_LISTED = 1000;

/** Makes a token for the actor or, if the actor is an admin, for another user. */
export async function newToken(
  tx: Writer,
  actor: Actor,
  wish: { username?: string | undefined; revoke_others: boolean; ttl?: number | undefined },
): Promise<{ token: string; expires_at: string | null }> {
  if (actor.container_uuid) throw forbidden('a container cannot make a token, which would outlive it');
  const { username = actor.username, ttl } = wish;
  if (username !== actor.username && !actor.is_admin)
    throw forbidden('only an admin may make a token for another user');
  const user = await getUser(tx, username);
  await requireActive(tx, user);
  const own = user.uuid === actor.uuid ? await expiryOfToken(tx, actor) : null;
  // Otherwise whoever has a token for an hour could make one for ever.
  const [expires_at = null] = [own, ttl ? addSeconds(tx.now(), ttl) : null].filter(Boolean).sort();
  if (wish.revoke_others) await revokeTokens(tx, user.uuid);
  return { token: await issueToken(tx, user.uuid, { expires_at }), expires_at };
}

/** When the token that the actor is using ends. */
export async function expiryOfToken(db: Reader, { token_uuid = '' }: Actor): Promise<string | null> {
  const row = await db.sql.selectFrom('tokens').select('expires_at').where('uuid', '=', token_uuid).executeTakeFirst();
  return row?.expires_at ?? null;
}

function visibleTokens(db: Reader, actor: Actor) {
  if (actor.container_uuid) throw forbidden("a container cannot see or revoke its user's tokens");
  return db.sql
    .selectFrom('tokens')
    .innerJoin('users', 'users.uuid', 'tokens.owner_uuid')
    .select(['tokens.uuid', 'username', 'purpose', 'tokens.created_at', 'expires_at'])
    .where((eb) => eb('expires_at', 'is', null).or('expires_at', '>', db.now()))
    .$if(!actor.is_admin, (rows) => rows.where('owner_uuid', '=', actor.uuid));
}

/** The valid tokens, newest first. An admin sees everybody's, unless a user is named. */
export async function listTokens(db: Reader, actor: Actor, username: string | undefined): Promise<Token[]> {
  if (username && username !== actor.username && !actor.is_admin)
    throw forbidden('only an admin may name another user');
  const owner = username ? await getUser(db, username) : undefined;
  const rows = await visibleTokens(db, actor)
    .$if(owner !== undefined, (all) => all.where('owner_uuid', '=', String(owner?.uuid)))
    .orderBy('tokens.created_at', 'desc')
    .limit(MAX_LISTED)
    .execute();
  return rows.map((row) => ({ ...row, current: row.uuid === actor.token_uuid }));
}

export async function revokeToken(tx: Writer, actor: Actor, uuid: string): Promise<Token> {
  // The message must not repeat a secret that was given by mistake.
  if (!/^\w{5}-\w{5}-\w{15}$/.test(uuid)) throw invalid('expected the id of a token, as "berth token --list" shows it');
  const row = await visibleTokens(tx, actor).where('tokens.uuid', '=', uuid).executeTakeFirst();
  if (!row) throw notFound(`there is no valid token ${shown(uuid)}`);
  await tx.sql.deleteFrom('tokens').where('uuid', '=', uuid).execute();
  // A login link that was made with the token would still give a new one.
  await tx.sql.deleteFrom('login_codes').where('token_uuid', '=', uuid).execute();
  tx.record({ type: 'token.revoked', user: row.username, token: uuid, by: actor.username });
  return { ...row, current: uuid === actor.token_uuid };
}
