import { tellRequests, updateContainer } from '../containers/rows.js';
import type { Writer } from '../database.js';

/** Shows how far a runner has come with an image, on every job that is waiting for it. `image` is a name or an id. */
export async function showTransfer(tx: Writer, runner: string, image: string, progress: string): Promise<void> {
  const waiting_reason = `fetching the image on ${runner}: ${progress}`;
  const containers = await tx.sql
    .selectFrom('containers')
    .select(['uuid', 'state'])
    .where('state', '=', 'Locked')
    .where('runner', '=', runner)
    .where('container_image', '=', image)
    .execute();
  for (const container of containers) {
    await updateContainer(tx, container, { waiting_reason });
    await tellRequests(tx, container.uuid, 'quietly');
  }
  const requests = await tx.sql
    .updateTable('container_requests')
    .set({ waiting_reason })
    .where('state', 'in', ['Uncommitted', 'Committed'])
    .where('container_image', '=', image)
    .where('waiting_reason', 'like', 'fetching the image%')
    .returning('uuid')
    .execute();
  for (const { uuid } of requests) tx.announce(uuid);
}
