import { invalid } from '../../model/refusal.js';
import type { Database } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { getRequest } from '../requests/rows.js';
import { presenceOf } from '../runners/records.js';
import type { Actor } from '../users/users.js';
import { attachedRequests, loadContainer, updateContainer } from './rows.js';

/**
 * Authorises an exec or forward session for the request's owner or an admin. A session can alter the result, so the
 * container is never reused.
 */
export function admitSession(db: Database, actor: Actor, requestUuid: string): Promise<ContainerRow> {
  return db.write(async (tx) => {
    const request = await getRequest(tx, actor, requestUuid);
    const container =
      request.attached && request.container_uuid ? await loadContainer(tx, request.container_uuid) : undefined;
    if (container?.state !== 'Running') throw invalid(`${request.name ?? request.uuid} is not running`);
    if ((await attachedRequests(tx, container.uuid)).some(({ owner_uuid }) => owner_uuid !== request.owner_uuid))
      throw invalid("another user's request shares this container, so nobody may enter it; run yours with --no-reuse");
    if ((await presenceOf(tx, String(container.runner))) === 'lost')
      throw invalid(`its runner, ${container.runner}, is lost`);
    return container.reusable || container.pure
      ? updateContainer(tx, container, { reusable: false, pure: false })
      : container;
  });
}
