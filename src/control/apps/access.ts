import { timingSafeEqual } from 'node:crypto';
import { type AppAddress, labelOf } from '../../model/apps/address.js';
import { isUuid, randomBase36 } from '../../model/ids.js';
import { forbidden, invalid, notFound } from '../../model/refusal.js';
import { later } from '../../model/time.js';
import type { Database, Reader, Writer } from '../../store/database.js';
import type { RequestRow } from '../../store/tables.js';
import { getRequest, loadRequest } from '../requests/rows.js';
import { storeCode } from '../users/logins.js';
import type { Actor } from '../users/users.js';

export const APP_SESSION_SECONDS = 30 * 86_400;

/** The app at a port of a request. Only the owner may open it, and an admin is no exception. */
export async function ownApp(db: Reader, actor: Actor, requestUuid: string, port: number): Promise<AppAddress> {
  if (actor.container_uuid) throw forbidden('a container cannot make a link to an app');
  const { uuid, workspace_uuid, owner_uuid, name } = await getRequest(db, actor, requestUuid);
  if (owner_uuid !== actor.uuid) throw forbidden(`only its owner may open an app of ${name ?? uuid}`);
  const app = { uuid: workspace_uuid ?? uuid, port };
  await unfinishedRequestOf(db, app);
  return app;
}

/** The request that runs an app, or is about to. */
export async function unfinishedRequestOf(db: Reader, app: AppAddress): Promise<RequestRow> {
  const request = await latestRequestOf(db, app);
  if (!request) throw notFound('the workspace has been removed');
  const name = request.name ?? request.uuid;
  if (request.state !== 'Final') return request;
  throw invalid(
    request.workspace_uuid ? `${name} is stopped; "berth workspace resume ${name}" starts it` : `${name} has ended`,
  );
}

/** Undefined if the app's workspace has been removed. */
export async function latestRequestOf(db: Reader, { uuid }: AppAddress): Promise<RequestRow | undefined> {
  if (!isUuid(uuid, 'workspace')) return loadRequest(db, uuid);
  const workspace = await db.sql
    .selectFrom('workspaces')
    .select('request_uuid')
    .where('uuid', '=', uuid)
    .where('removed', '=', false)
    .executeTakeFirst();
  return workspace && loadRequest(db, workspace.request_uuid);
}

/** A code is good for this app alone, and never for the dashboard. */
const digestOf = (db: Reader, app: AppAddress, code: string) => db.keyed('app link', `${labelOf(app)} ${code}`);

export async function newAppCode(tx: Writer, actor: Actor, app: AppAddress): Promise<string> {
  const code = randomBase36(30);
  await storeCode(tx, actor, digestOf(tx, app, code));
  return code;
}

/**
 * Trades a link's code for a session: the id of the token that made the link and an expiry, signed for this app. It
 * holds no secret of that token, and any control process can check it.
 */
export async function redeemAppCode(db: Database, app: AppAddress, code: string): Promise<string | undefined> {
  const digest = digestOf(db, app, code);
  // Anybody can send a code, and a wrong one must not take the write lock.
  if (!(await db.sql.selectFrom('login_codes').select('digest').where('digest', '=', digest).executeTakeFirst()))
    return undefined;
  const row = await db.write((tx) =>
    tx.sql.deleteFrom('login_codes').where('digest', '=', digest).returningAll().executeTakeFirst(),
  );
  if (!row?.token_uuid || row.expires_at < db.now()) return undefined;
  return signed(db, app, row.token_uuid, Date.parse(later(db.now(), APP_SESSION_SECONDS * 1000)));
}

function signed(db: Reader, app: AppAddress, tokenUuid: string, expiry: number): string {
  return `${tokenUuid}.${expiry}.${db.keyed('app session', `${labelOf(app)} ${tokenUuid} ${expiry}`)}`;
}

/**
 * The user of the first valid session, which lasts no longer than its token. A browser may send several, since a page
 * on a neighbouring origin can add cookies.
 */
export async function userOfSessions(db: Reader, app: AppAddress, sessions: string[]): Promise<Actor | undefined> {
  for (const session of sessions) {
    const [tokenUuid = '', expiry] = session.split('.');
    const [given, expected] = [Buffer.from(session), Buffer.from(signed(db, app, tokenUuid, Number(expiry)))];
    if (given.length !== expected.length || !timingSafeEqual(given, expected)) continue;
    if (Number(expiry) < Date.parse(db.now())) continue;
    const user = await db.sql
      .selectFrom('tokens')
      .innerJoin('users', 'users.uuid', 'tokens.owner_uuid')
      .select(['users.uuid', 'username'])
      .where('tokens.uuid', '=', tokenUuid)
      .where('removed_at', 'is', null)
      .where((eb) => eb('expires_at', 'is', null).or('expires_at', '>', db.now()))
      .executeTakeFirst();
    if (user) return { ...user, is_admin: false };
  }
  return undefined;
}
