import { randomBase36 } from '../../model/ids.js';
import { Refusal } from '../../model/refusal.js';
import { later } from '../../model/time.js';
import type { Writer } from '../../store/database.js';
import { expiryOfToken } from './tokens.js';
import { type Actor, issueToken } from './users.js';

/**
 * How long a login code lasts. Login links end up in terminals and journals, so they hold a short-lived, single-use
 * code and never a token.
 */
const CODE_LIFE_MS = 3600_000;

export async function newLoginCode(tx: Writer, actor: Actor): Promise<string> {
  const code = randomBase36(30);
  await storeCode(tx, actor, tx.keyed('login', code));
  return code;
}

/** Stores the digest of a link's code. Revoking the actor's token deletes it. */
export async function storeCode(tx: Writer, actor: Actor, digest: string): Promise<void> {
  const now = tx.now();
  await tx.sql.deleteFrom('login_codes').where('expires_at', '<', now).execute();
  await tx.sql
    .insertInto('login_codes')
    .values({
      digest,
      user_uuid: actor.uuid,
      expires_at: later(now, CODE_LIFE_MS),
      token_uuid: actor.token_uuid ?? null,
      token_expires_at: await expiryOfToken(tx, actor),
    })
    .execute();
}

export async function redeemLoginCode(tx: Writer, code: string): Promise<string> {
  const row = await tx.sql
    .deleteFrom('login_codes')
    .where('digest', '=', tx.keyed('login', code))
    .returningAll()
    .executeTakeFirst();
  if (!row || row.expires_at < tx.now())
    throw new Refusal(
      'unauthenticated',
      'this link has been used, or is over an hour old; "berth dashboard" prints a new one',
    );
  return issueToken(tx, row.user_uuid, { purpose: 'dashboard', expires_at: row.token_expires_at });
}

/** Ends the actor's token if a login made it. A browser may also hold one that its user still needs elsewhere. */
export async function logOut(tx: Writer, { token_uuid = '' }: Actor): Promise<void> {
  await tx.sql.deleteFrom('tokens').where('uuid', '=', token_uuid).where('purpose', '=', 'dashboard').execute();
  await tx.sql.deleteFrom('login_codes').where('token_uuid', '=', token_uuid).execute();
}
