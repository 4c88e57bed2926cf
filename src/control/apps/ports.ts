import type { AppAddress } from '../../model/apps/address.js';
import { labelOf } from '../../model/apps/address.js';
import { invalid } from '../../model/refusal.js';
import { type Reader, readSetting, saveSetting, type Writer } from '../../store/database.js';
import type { Actor } from '../users/users.js';
import { latestRequestOf } from './access.js';

const PREFIX = 'app port ';
export const MAX_PORTS_OF_USER = 10;

export interface PortRange {
  first: number;
  last: number;
}

/**
 * A port of the control host, and the app that it leads to. The port never passes to another user, since a browser may
 * keep an open page, a cache and stored data of its origin for any length of time.
 */
interface PortGrant {
  port: number;
  owner_uuid: string;
  app: AppAddress;
  linked_at: string;
}

export async function portGrants(db: Reader): Promise<PortGrant[]> {
  const rows = await db.sql.selectFrom('settings').select('value').where('name', 'like', `${PREFIX}%`).execute();
  return rows.map(({ value }) => JSON.parse(value) as PortGrant);
}

export async function appAtPort(db: Reader, port: number): Promise<AppAddress | undefined> {
  const value = await readSetting(db, PREFIX + port);
  return value ? (JSON.parse(value) as PortGrant).app : undefined;
}

/**
 * Gives an app a port on which `listen` succeeds. In order of preference, that is the one which the app has, one of its
 * owner's whose app has ended, a new one, or the owner's least recently linked one.
 */
export async function grantPort(
  tx: Writer,
  owner: Actor,
  app: AppAddress,
  { first, last }: PortRange,
  listen: (port: number) => Promise<boolean>,
): Promise<number> {
  const grants = (await portGrants(tx)).filter(({ port }) => port >= first && port <= last);
  const own = grants
    .filter(({ owner_uuid }) => owner_uuid === owner.uuid)
    .sort((a, b) => a.linked_at.localeCompare(b.linked_at));
  const same = own.filter((grant) => labelOf(grant.app) === labelOf(app));
  const ended = [];
  for (const grant of own) {
    const request = await latestRequestOf(tx, grant.app);
    if (!request || (request.state === 'Final' && !request.workspace_uuid)) ended.push(grant);
  }
  const taken = new Set(grants.map(({ port }) => port));
  const range = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  const unused = own.length < MAX_PORTS_OF_USER ? range.filter((port) => !taken.has(port)) : [];
  const portsOf = (list: PortGrant[]) => list.map(({ port }) => port);

  for (const port of [...portsOf(same), ...portsOf(ended), ...unused, ...portsOf(own)]) {
    if (!(await listen(port))) continue;
    const grant: PortGrant = { port, owner_uuid: owner.uuid, app, linked_at: tx.now() };
    await saveSetting(tx, PREFIX + port, JSON.stringify(grant));
    return port;
  }
  throw invalid(`no port from ${first} to ${last} is free for an app; an admin can widen app_ports, or set app_url`);
}
