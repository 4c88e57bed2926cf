import { waitingFields, waitingFor } from '../../model/requests/waiting.js';
import type { Writer } from '../../store/database.js';
import { tellRequests, updateContainer } from '../containers/rows.js';

/**
 * Shows a runner's progress in fetching an image on every job that waits for that image. `image` is a name or an id.
 */
export async function showTransfer(tx: Writer, runner: string, image: string, progress: string): Promise<void> {
  const waiting = waitingFields(waitingFor('image', { runner, progress }));
  const containers = await tx.sql
    .selectFrom('containers')
    .select(['uuid', 'state'])
    .where('state', '=', 'Locked')
    .where('runner', '=', runner)
    .where('container_image', '=', image)
    .execute();
  for (const container of containers) {
    await updateContainer(tx, container, waiting);
    await tellRequests(tx, container.uuid, 'quietly');
  }
  const requests = await tx.sql
    .updateTable('container_requests')
    .set(waiting)
    .where('state', 'in', ['Uncommitted', 'Committed'])
    .where('container_image', '=', image)
    .where('waiting_kind', '=', 'image')
    .returning('uuid')
    .execute();
  for (const { uuid } of requests) tx.announce(uuid);
}
