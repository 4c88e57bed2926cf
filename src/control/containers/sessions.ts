import { invalid } from '../../model/refusal.js';
import type { Database, Reader } from '../../store/database.js';
import type { ContainerRow, RequestRow } from '../../store/tables.js';
import { getRequest } from '../requests/rows.js';
import { presenceOf } from '../runners/records.js';
import type { Actor } from '../users/users.js';
import { attachedRequests, loadContainer, updateContainer } from './rows.js';

/**
 * Lets a request's owner, or an admin, open an exec or forward session in its container. A session may change
 * anything there, so the container's result is never reused.
 */
export function admitSession(db: Database, actor: Actor, requestUuid: string): Promise<ContainerRow> {
  return db.write(async (tx) => {
    const container = await ownRunningContainer(tx, await getRequest(tx, actor, requestUuid));
    return container.tampered
      ? container
      : updateContainer(tx, container, { reusable: false, pure: false, tampered: true });
  });
}

/** The request's container, if it is running and no other user's request depends on it. */
export async function ownRunningContainer(db: Reader, request: RequestRow): Promise<ContainerRow> {
  const container =
    request.attached && request.container_uuid ? await loadContainer(db, request.container_uuid) : undefined;
  if (container?.state !== 'Running' || container.exited_at)
    throw invalid(`${request.name ?? request.uuid} is not running`);
  if ((await attachedRequests(db, container.uuid)).some(({ owner_uuid }) => owner_uuid !== request.owner_uuid))
    throw invalid(
      "another user's request shares this container, so nobody may enter it or signal it; run yours with --no-reuse",
    );
  if ((await presenceOf(db, String(container.runner))) === 'lost')
    throw invalid(`its runner, ${container.runner}, is lost`);
  return container;
}
