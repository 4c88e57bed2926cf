import { invalid } from '../../model/refusal.js';
import type { Reader } from '../../store/database.js';
import type { ContainerRow } from '../../store/tables.js';
import { getRequest } from '../requests/rows.js';
import { presenceOf } from '../runners/records.js';
import type { Actor } from '../users/users.js';
import { loadContainer } from './rows.js';

/**
 * Lets a request's owner, or an admin, read its running container's output folder. Reading changes nothing, so the
 * result stays reusable, and other requests may share the container.
 */
export async function admitReader(db: Reader, actor: Actor, requestUuid: string): Promise<ContainerRow> {
  const { attached, container_uuid, name, uuid } = await getRequest(db, actor, requestUuid);
  const container = attached && container_uuid ? await loadContainer(db, container_uuid) : undefined;
  if (container?.state !== 'Running') throw invalid(`${name ?? uuid} is not running`);
  if (container.output_path === null) throw invalid(`${name ?? uuid} has no output_path (--out)`);
  if ((await presenceOf(db, String(container.runner))) === 'lost')
    throw invalid(`its runner, ${container.runner}, is lost`);
  return container;
}
